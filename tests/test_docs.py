"""The manual builds, and its examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_mlfp as mlfp

ROOT = Path(__file__).resolve().parents[1]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if examples(p)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples(page), start=1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


def test_the_manual_builds_without_a_warning(tmp_path):
    command = ["mkdocs", "build", "--strict", "-f", ROOT / ".ci" / "mkdocs.yml", "-d", tmp_path]
    built = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    reference = (tmp_path / "reference" / "index.html").read_text(encoding="utf-8")
    names = set(mlfp.__all__) - {"__version__"}
    assert {name for name in names if f'id="pyomo_mlfp.{name}"' not in reference} == set()
