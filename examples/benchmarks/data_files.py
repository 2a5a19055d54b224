"""The time and memory of reading data files, at two sizes and beside pandas.

python -m examples.benchmarks.data_files
"""

import logging
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_mlfp as mlfp

INPUTS, OUTPUTS = ["a", "b", "c"], ["y"]
# For each form of file: its name, how pandas writes and reads it, and the larger size.
FORMS = {
    "plain": ("runs.csv", {}, 1_000_000),
    "semicolons, UTF-16": (
        "runs.csv",
        {"sep": ";", "decimal": ",", "encoding": "utf-16"},
        1_000_000,
    ),
    "workbook": ("runs.xlsx", {}, 30_000),
}


def table(n_rows: int) -> pd.DataFrame:
    """Random runs with a column of text, of which one in a hundred failed."""
    values = np.random.default_rng(0).normal(size=(n_rows, 4)).round(8)
    values[::100, -1] = np.nan
    return pd.DataFrame(values, columns=INPUTS + OUTPUTS).assign(note="checked")


def seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def peak_bytes(read: Callable[[], object]) -> int:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(form: str, n_rows: int, folder: Path) -> None:
    name, options, _ = FORMS[form]
    path = folder / name
    if path.suffix == ".xlsx":
        table(n_rows).to_excel(path, index=False)
        ours, peer = mlfp.Dataset.from_excel, pd.read_excel
    else:
        table(n_rows).to_csv(path, index=False, na_rep="#N/A", **options)
        ours, peer = mlfp.Dataset.from_csv, pd.read_csv
    read = partial(ours, path, INPUTS, OUTPUTS)
    taken, peer_taken = seconds(read), seconds(partial(peer, path, **options))
    print(
        f"| {form} | {n_rows:,} | {taken:.2f} | {1e6 * taken / n_rows:.1f} "
        f"| {taken / peer_taken:.1f} | {peak_bytes(read) / 1e6:.0f} |",
        flush=True,
    )


def main() -> None:
    logging.disable(logging.WARNING)
    print("| file | rows | seconds | microseconds a row | times pandas | peak MB |")
    print("| --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for form, (_, _, n_rows) in FORMS.items():
            measure(form, n_rows // 10, Path(folder))
            measure(form, n_rows, Path(folder))


if __name__ == "__main__":
    main()
