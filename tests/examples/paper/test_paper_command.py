import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from examples.paper import command
from examples.paper.notebook import Notebook
from examples.paper.tables import Finding, Report


@pytest.fixture
def studies(monkeypatch):
    """Two quick examples in place of the real ones, and the numbers of the studies that ran."""
    ran = []

    def run(number, notebook):
        result = notebook.once(f"{number}/study", lambda: ran.append(number) or {"best": 0.5})
        finding = Finding("refine", result["best"], 20, 0.25, "0.3")
        return Report([finding], {"seeds": [{"seed": 0}, {"seed": 1, "note": "a|b"}]})

    monkeypatch.setattr(command, "MODULES", {1: "quick", 2: "quick"})
    monkeypatch.setitem(sys.modules, "examples.paper.quick", SimpleNamespace(run=run))
    return ran


def test_a_second_run_resumes_and_keeps_the_rows_of_the_first(studies, tmp_path):
    command.main(["2", "--output", str(tmp_path)])
    command.main(["1", "--output", str(tmp_path)])
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    command.main(["--output", str(tmp_path)])
    assert studies == [2, 1]
    assert "| 1 | refine | 0.5 | 20 | 0.25 | 0.3 |  |\n| 2 | refine |" in text
    assert "| seed | note |\n| --- | --- |\n| 0 |  |\n| 1 | a\\|b |" in text


def test_small_results_do_not_stand_in_for_full_ones(studies, tmp_path):
    command.main(["1", "--small", "--output", str(tmp_path)])
    command.main(["1", "--output", str(tmp_path)])
    assert studies == [1, 1]


def test_an_unknown_example_is_refused_before_any_runs(studies, tmp_path, capsys):
    with pytest.raises(SystemExit):
        command.main(["1", "14", "--output", str(tmp_path)])
    assert "no example 14" in capsys.readouterr().err
    assert studies == []


def test_a_line_cut_short_costs_only_its_own_study(tmp_path):
    kept = json.dumps({"version": 1, "name": "kept", "result": {"best": 1.0}})
    (tmp_path / "results.jsonl").write_text(f'{kept}\n{{"version": 1, "na', encoding="utf-8")
    Notebook(tmp_path, small=False).once("new", lambda: {"point": np.array([1.0, 2.0])})
    notebook = Notebook(tmp_path, small=False)
    assert notebook.once("kept", pytest.fail) == {"best": 1.0}
    assert notebook.once("new", pytest.fail)["point"] == [1.0, 2.0]


def test_a_file_of_another_format_is_refused(tmp_path):
    (tmp_path / "results.jsonl").write_text('{"version": 2}', encoding="utf-8")
    with pytest.raises(ValueError, match="another --output"):
        Notebook(tmp_path, small=False)
