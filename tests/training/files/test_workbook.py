import contextlib
import datetime
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pyomo_mlfp import Dataset

ROWS = [["T", "y"], [1.234, 2], [3, 0.5]]
SHEET = "xl/worksheets/sheet1.xml"
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook(write_only=True)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "runs.xlsx")
        return tmp_path / "runs.xlsx"

    return save


def edit(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[SHEET] = change(parts[SHEET])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def read(path, **options):
    return Dataset.from_excel(path, ["T"], ["y"], **options).to_frame().to_numpy()


def test_a_laid_out_sheet_reads_as_a_clean_one(save):
    rows = [
        ["Pilot plant"],
        [],
        [None, " t", "when", "Y"],
        [None, "K", None, "kg"],
        [None, 1.234, datetime.date(2024, 1, 2), "2"],
        [],
        [None, "3,0", "later", 0.5],
        [None, 4, None, "#N/A"],
        [None, 5],
    ]
    path = save(notes=[["Read me"]], runs=rows)
    assert_array_equal(read(path), [*ROWS[1:], [4, np.nan], [5, np.nan]])
    assert len(Dataset.from_csv(path, ["T"], ["y"])) == 2


def test_two_sheets_with_the_columns_need_a_choice(save):
    path = save(old=ROWS[:2], new=ROWS)
    with pytest.raises(ValueError, match=r"sheets 'old', 'new'.*sheet="):
        read(path)
    with pytest.raises(ValueError, match="no sheet 'newer'"):
        read(path, sheet="newer")
    assert_array_equal(read(path, sheet="New"), ROWS[1:])


def test_messages_name_the_sheet_the_row_and_the_column(save):
    with pytest.raises(ValueError, match=r"sheet 'runs', row 4, column 2 .*'1,234' is ambiguous"):
        read(save(runs=[*ROWS, [1, "1,234"]]))
    with pytest.raises(ValueError, match=r"no column 'y' \(near matches: 'y1'\)"):
        read(save(runs=[["T", "y1"], [1, 2]]))


def test_formulas_give_their_saved_results_and_never_pass_for_failed_runs(save):
    path = save(runs=[*ROWS, [4, "=A4*2"]])
    with pytest.raises(ValueError, match=r"row 4, column 2.*formula without a result"):
        read(path)
    edit(path, lambda xml: xml.replace(b"</f><v />", b"</f><v>8</v>"))
    assert_array_equal(read(path), [*ROWS[1:], [4, 8]])


@pytest.mark.parametrize("claim", [b"A1", b"A1:XFD1048576"])
def test_the_declared_size_is_ignored(save, claim):
    declared = b'<dimension ref="%s"/><sheetData>' % claim
    path = edit(save(runs=ROWS), lambda xml: xml.replace(b"<sheetData>", declared))
    assert_array_equal(read(path), ROWS[1:])


def test_a_workbook_that_unpacks_to_too_much_is_refused(save):
    with pytest.raises(ValueError, match="past the limits"):
        read(edit(save(runs=ROWS), lambda xml: xml + b" " * 2**22))


def test_no_other_file_is_read(save, tmp_path):
    (tmp_path / "other.txt").write_text("42", encoding="utf-8")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]>'.encode()
    with pytest.raises(ValueError, match=r"damaged|no value"):
        read(edit(save(runs=ROWS), lambda xml: entity + xml.replace(b"1.234", b"&e;")))


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "runs.xls"
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(ValueError, match=r"Save an old \.xls file as \.xlsx"):
        Dataset.from_csv(path, ["T"], ["y"])


def test_the_missing_extra_is_named(save, monkeypatch):
    path = save(runs=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pyomo_mlfp\[excel\]"):
        read(path)


@reusing_the_folder
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=8),
    st.integers(0, 3),
    st.integers(0, 3),
)
def test_any_table_anywhere_on_a_sheet_reads(save, rows, down, right):
    path = save(runs=[[]] * down + [[None] * right + list(row) for row in [ROWS[0], *rows]])
    # Workbooks keep 16 digits.
    np.testing.assert_allclose(read(path), rows, rtol=1e-15)


@reusing_the_folder
@given(st.floats(0, 1), st.binary(min_size=1, max_size=8), st.booleans())
def test_damage_gives_finite_inputs_or_a_value_error(save, where, junk, in_the_sheet):
    def damaged(content):
        position = int(where * len(content))
        return content[:position] + junk + content[position + len(junk) :]

    path = save(runs=ROWS)
    if in_the_sheet:
        edit(path, damaged)
    else:
        path.write_bytes(damaged(path.read_bytes()))
    with contextlib.suppress(ValueError):
        assert np.isfinite(read(path)[:, 0]).all()
