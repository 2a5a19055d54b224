import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pyomo_mlfp import Dataset
from pyomo_mlfp.training.files import body, limits

CLEAN = "T,P,y\n300,0.5,0.001\n310.5,2,-12.25\n"
VALUES = [[300, 0.5, 0.001], [310.5, 2, -12.25]]
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content, inputs=("T", "P"), outputs=("y",), **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Dataset.from_csv(path, inputs, outputs, **options)

    return read


def values(data):
    return np.hstack([data.X, data.Y])


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'T,P,y\n300,"0,5","0,001"\n"310,5",2,"-12,25"\n',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "aligned columns": "   T     P   y\n 300  0.5   0.001\n310.5 \t2 -12.25  \n",
    "numpy with commas": "# " + CLEAN,
    "numpy with spaces": "# " + CLEAN.replace(",", " "),
    "spaces round commas": CLEAN.replace(",", " , "),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "mixed line ends": "T,P,y\r\n300,0.5,0.001\r310.5,2,-12.25",
    "title": 'Sweep of T, P and "y"\nDate,2024-01-02\n\n' + CLEAN,
    "title that lists the names": "Variables,y,T,P\n" + CLEAN,
    "units": CLEAN.replace("y\n", "y\nK,1/s,1\n---,---,---\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": CLEAN.replace("001\n", "001\n# restarted, twice, today, sadly\n"),
    "header repeated": CLEAN.replace("001\n", "001\nT,P,y\n"),
    "letter case and spaces": CLEAN.replace("T,P,y", " t ,p\u00a0,Y"),
    "Fortran": "T,P,y\n3.0D+02,.5,1.0D-3\n3.105d2,2.,-1.225E+01\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "text columns": 'id,y,note,P,T\n#1,0.001,"a, b\nc",0.5,300\n#2,-12.25,2" pipe,2,310.5\n',
    "stray byte": b"T,P,y,note\n300,0.5,0.001,\x81\xe9\n310.5,2,-12.25,\n",
    "trailing delimiters": "T,P,y\n300,0.5,0.001,\n310.5,2,-12.25,,\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_as_the_clean_file(read, form):
    data = read(SAVED_AS[form])
    assert_array_equal(values(data), VALUES)
    assert (data.input_names, data.output_names, len(data.failed)) == (("T", "P"), ("y",), 0)


@pytest.mark.parametrize(
    ("name", "code_page"),
    [("T °C", "cp1252"), ("Ciśnienie", "cp1250"), ("Расход", "cp1251"), ("温度", "cp932")],
)
def test_the_code_page_is_the_one_that_gives_the_names(read, name, code_page):
    data = read(CLEAN.replace("T", name).encode(code_page), inputs=[name, "P"])
    assert_array_equal(values(data), VALUES)


@pytest.mark.parametrize(
    "cell", ["", " ", "NaN", "#N/A", "#DIV/0!", "#NV", "n/a", "-inf", "*****", "-1.#IND00", "null"]
)
def test_a_missing_output_is_a_failed_run_and_is_reported(read, cell, caplog):
    data = read(CLEAN + f"320,3,{cell}\n330,4\n")
    assert_array_equal(values(data), VALUES)
    assert_array_equal(data.failed, [[320, 3], [330, 4]])
    assert "2 of 4 rows lack an output and count as failed runs" in caplog.text


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1;0,5;1,234", 1.234),
        ("1;0.5;1.234", 1.234),
        ("1;1,000.5;1,234", 1234),
        ("1;1.000,5;1.234", 1234),
        ("1;1.000.000;1.234", 1234),
        ("1;2;1 234,567", 1234.567),
        ("1;2;1'234.5", 1234.5),
        ("1;2;0.15-102", 0.15e-102),
    ],
)
def test_other_cells_settle_the_decimal_mark(read, rows, expected):
    assert read("T;P;y\n" + rows).Y[0, 0] == expected


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("T;P;y\n1;2;1,234", r"line 2, column 3 \('y'\).*decimal=", {"decimal": ","}, 1.234),
        ('T,P,y\n1,0.5,"1,234"', "'1,234' is ambiguous", {"decimal": "."}, 1234),
        ("T;P;y\n1;2;1.234", "'1.234' is ambiguous", {"decimal": "."}, 1.234),
        ("T\tP\ty\n1\t0,5\t1.234", "'1.234' is ambiguous", {"decimal": ","}, 1234),
        ("T,P,y,y\n1,2,3,4", "line 1: columns 3 and 4 .*columns=", {"columns": {"y": 4}}, 4),
        ("T,P,y (kg)\n1,2,3", r"near matches: 'y \(kg\)'", {"columns": {"y": "y (kg)"}}, 3),
        ("1,2,3\n", "no row of headings", {"columns": {"T": 1, "P": 2, "y": 3}}, 3),
        ("T,P,y\n1,2,3\n4,5,stuck", "line 3, column 3.*missing=", {"missing": ["Stuck"]}, 3),
        ("T,P,y\n1,2,3\n4,,6", "line 3, column 2.*input has no value", {"skip": [3]}, 3),
        ("T,P,y\n1,2,3\n1,234,5,6", "line 3 has 4 cells, but the header has 3", {"skip": [3]}, 3),
        ("T,P,y\n300 K,2 bar,5 kg\n1,2,3", "line 2.*'300 K' is not a", {"skip": [2]}, 3),
        ("n,T,P,y\na,1,2,3\nb,2,3,4\nTotal,3,5,7", "line 4 says 'Total'", {"skip": [4]}, 3),
        ("T P y z\n1 2 3 4\n5 6   8", "line 3.*which are empty", {"skip": [3]}, 3),
        ("T:P:y\n1:2:3", "has no column 'T'", {"delimiter": ":"}, 3),
    ],
)
def test_what_is_unclear_is_refused_until_an_option_settles_it(
    read, content, message, options, expected
):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options).Y[0, 0] == expected


def test_a_missing_marker_can_be_a_number(read):
    assert len(read(CLEAN + "1,2,-999\n", missing=["-999"]).failed) == 1


def test_exact_names_win_over_other_letter_case(read):
    assert_array_equal(values(read("Co,CO,y\n1,2,3", inputs=["CO", "Co"])), [[2, 1, 3]])
    with pytest.raises(ValueError, match="both 'CO' and 'Co' would be read from column 1"):
        read("CO,y\n1,2", inputs=["CO", "Co"])


def test_a_late_cell_settles_the_batches_before_it(read, monkeypatch):
    monkeypatch.setattr(body, "_CELLS_PER_BATCH", 3)
    assert_array_equal(read("T;P;y\n1;2;1.234\n1;2;3\n1;2;5.678,5").Y.ravel(), [1234, 3, 5678.5])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("T,P,y\nK,bar,kg\n", {}, "no rows of numbers"),
        (bytes(range(256)) * 4, {}, "not a text file"),
        ('T,P,y,note\n1,2,3,"open\n4,5,6,x\n', {}, "line 2 opens a quote"),
        ("T,P,y\n1,2,1_000", {}, "'1_000' is not a number"),
        ("T,P,y\n1,2,10²", {}, "'10²' is not a number"),
        ("T,P,y\n1,2,5%", {}, "'5%' is not a number"),
        ("T;P;y\n1;2;0,5", {"decimal": "."}, 'not a number with decimal="."'),
        (CLEAN, {"inputs": None, "outputs": None}, "Pass inputs=.*'T', 'P', 'y'"),
        (CLEAN, {"outputs": None}, "at least one column"),
        (CLEAN, {"outputs": ["T"]}, "'T' is asked for twice"),
        (CLEAN, {"columns": {"y": 9}}, "has 3 columns"),
        (CLEAN, {"columns": {"y": 0}}, "counted from 1"),
        (CLEAN, {"columns": {"T": 1, "P": 2, "y": 10**9}}, "counted from 1"),
        (CLEAN, {"encoding": "klingon"}, "no encoding 'klingon'"),
    ],
)
def test_bad_files_and_options_are_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "LINE_CHARACTERS", "NUMBERS"])
def test_limits_hold(read, limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(ValueError, match="than the limit"):
        read(CLEAN)


@reusing_the_folder
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1),
    st.sampled_from([(",", "."), ("\t", "."), ("\t", ","), (";", ","), (";", "."), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["e", "E", "D"]),
    st.sampled_from([[], ["Étude 7", ""]]),
)
def test_any_table_in_any_dialect_reads_exactly(read, rows, marks, encoding, end, exponent, title):
    delimiter, decimal = marks
    rows = [(0.5, 1.0, 2.0), *rows]
    lines = [delimiter.join(repr(v).replace(".", decimal) for v in row) for row in rows]
    lines = [*title, delimiter.join("TPy"), *(line.replace("e", exponent) for line in lines)]
    assert_array_equal(values(read(end.join(lines).encode(encoding))), rows)


@settings(reusing_the_folder, max_examples=150)
@given(st.integers(0, len(CLEAN)), st.binary() | st.text('0123,.;"\n\r\t -eD#\x00').map(str.encode))
def test_damage_gives_finite_data_or_a_value_error(read, position, junk):
    with contextlib.suppress(ValueError):
        data = read(CLEAN[:position].encode() + junk + CLEAN[position:].encode())
        assert np.isfinite(values(data)).all()
