"""Run any or all of the paper's examples, and write the tables and the figures."""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path

from examples.paper.notebook import Notebook
from examples.paper.tables import render

# The module of each example. It has `run(number: int, notebook: Notebook) -> Report`.
MODULES = {
    **dict.fromkeys(range(1, 7), "from_a_corner"),
    **dict.fromkeys(range(7, 11), "small_budgets"),
    11: "williams_otto",
    12: "distillation",
    13: "co2_capture",
}


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    notebook = Notebook(options.output, small=options.small)
    for number in options.numbers or sorted(MODULES):
        print(f"Example {number}", flush=True)
        module = importlib.import_module(f"examples.paper.{MODULES[number]}")
        notebook.file_report(number, module.run(number, notebook))
        text = render(notebook.reports())
        (notebook.folder / "tables.md").write_text(text, encoding="utf-8")
    print(f"\n{text}\nThe tables and the figures are in {notebook.folder}")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m examples.paper",
        description=__doc__,
        epilog="Finished studies are kept in the output folder and are not run again. "
        "To start afresh, delete results.jsonl there.",
    )
    parser.add_argument("numbers", nargs="*", type=int, help="the examples to run (default: all)")
    parser.add_argument(
        "--small", action="store_true", help="few samples and seeds, in the subfolder 'small'"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("results", "paper"), help="default: results/paper"
    )
    options = parser.parse_args(arguments)
    if unknown := sorted(set(options.numbers) - set(MODULES)):
        parser.error(f"there is no example {unknown[0]}; choose from {sorted(MODULES)}")
    return options
