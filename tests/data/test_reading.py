"""Files as people save them give the clean file's numbers, or a message that says what to do."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bvmlib import read_data
from bvmlib._addons.reading import files, workbooks
from bvmlib._addons.reading import rows as row_checks

pytestmark = pytest.mark.filterwarnings("error")

X, Y = [0, 1.5, 3], [20.5, -0.125, 1234.25]
CLEAN = "time,load\n0,20.5\n1.5,-0.125\n3,1234.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["time", "load"], *zip(X, Y, strict=True)]
OLD_EXCEL = Path(__file__).parents[1] / "fixtures" / "old_excel.xls"


@pytest.fixture
def read(tmp_path):
    def read(content, x="time", y="load", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, x, y, **options)

    return read


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def values(data):
    return data.x.tolist(), data.y.tolist()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r").strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'time,load\n0,"20,5"\n"1,5","-0,125"\n3,"1234,25"',
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234").encode("cp1252"),
    "sep line": "\ufeffsep=:\r\n" + CLEAN.replace(",", ":"),
    "title": 'Rig 4; run 2, "dry"\nrate,100\n\n' + GERMAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n , \n\n"),
    "other names": CLEAN.replace("time,load", " TIME , Load\u00a0"),
    "numpy header": "# " + CLEAN.replace(",", "   "),
    "trailing delimiters": CLEAN.replace("5\n", "5,\n"),
    "typography": CLEAN.replace("-", "−").replace("3,", "３,"),
    "exponents": "time,load\n0e0,2.05E+1\n1.5D0,-.125\n+3.,1234.25",
    "other columns": 'note,load,time\n"a,\nb",20.5,0\n6" pipe,-0.125,1.5\n,1234.25,3',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_equals_the_clean_one(read, content):
    data = read(content)
    assert values(data) == (X, Y)
    assert data.kind == "certain"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Charge (µN)", "cp1252"), ("Siła", "cp1250"), ("Сила", "cp1251"), ("荷重", "cp932")],
)
def test_the_wanted_name_settles_the_code_page(read, name, encoding):
    assert values(read(CLEAN.replace("load", name).encode(encoding), y=name)) == (X, Y)


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, dialect, encoding):
    delimiter, mark = dialect
    rows = [(0.5, 0.5), *rows]  # shows which mark is the decimal one
    lines = [delimiter.join(repr(number).replace(".", mark) for number in row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("\n".join([f"é{delimiter}y", *lines]), encoding=encoding)
    assert list(zip(*values(read_data(path, "é", "y")), strict=True)) == rows


# A file, the start of its refusal, an argument that settles it, and y as it is then read.
SETTLED = [
    ("time;load\n1;1,234", "'1,234' in row 2, column 'load' is ambig", {"decimal": ","}, [1.234]),
    ('time,load\n1,"1,234"', "is ambiguous", {"decimal": "."}, [1234]),
    ("time;load\n1;1.234", "is ambiguous", {"decimal": ","}, [1234]),
    ("time;load\n1;0.5\n2;1,234", "row 3.* is ambiguous", {"decimal": "."}, [0.5, 1234]),
    ("time,load\n1 s,2 N\n1,2", "'1 s' in row 2, column 'time'", {"skip_rows": [2]}, [2]),
    ("time,load\n1,2\nTotal,2", "'Total' in row 3", {"skip_rows": [3]}, [2]),
    ("1,2\ntime,load\n3,4", "Row 1 looks like data", {"skip_rows": [1]}, [4]),
    ("1,2\n3,4", "no column 'time'", {"names": ["time", "load"]}, [2, 4]),
    ("1,5 200,5", "no column 'time'", {"names": ["time", "load"]}, [200.5]),
    ("time:load\n1:2", "no column 'time'", {"delimiter": ":"}, [2]),
]


@pytest.mark.parametrize(("content", "message", "remedy", "y"), SETTLED)
def test_a_refusal_names_the_argument_that_settles_it(read, content, message, remedy, y):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}.* {next(iter(remedy))}="):
        read(content)
    assert read(content, **remedy).y.tolist() == y


def test_a_rare_encoding_can_be_named(read):
    content = CLEAN.replace("load", "Сила").encode("koi8-r")
    with pytest.raises(ValueError, match="pass encoding="):
        read(content, y="Сила")
    assert values(read(content, y="Сила", encoding="koi8-r")) == (X, Y)


@pytest.mark.parametrize(
    "cell", ["2 N", "#DIV/0!", "inf", "1e999", "10²", "1_000", "5%", "<<1", "(2)", "1.2.3", "-"]
)
def test_a_bad_cell_is_reported_with_its_row_and_column(read, cell):
    with pytest.raises(ValueError, match="row 6, column 'load' is not a finite number") as error:
        read(f'Title\ntime,load,note\n1,2,"two\nlines"\n\n2,{cell},')
    assert cell in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,load\n,\n", "no data below the header"),
        ("time,load\n1,\n2,NaN", "Every row misses"),
        ("time,lode\n1,2", "no column 'load'.*Did you mean 'lode'"),
        ("time,load,load\n1,2,3", "several columns"),
        ("time,load\n1,2,5", "Row 2 has 3 cells for 2 columns"),
        ("time load note\n1 2", "Row 2 has 2 cells for 3 columns"),
        ("time;load\n1;2.5\n2;3,5", "mixed: '2.5' in row 2.*'3,5' in row 3"),
        ('time,load,note\n1,2,"\n3,4,"\n5,6,', "quotation mark in row 2"),
        ('time,load,note\n1,2,"open\n3,4,', "quotation mark in row 2"),
        (bytes(range(256)), "neither text nor an Excel workbook"),
        (b"PK\x03\x04 cut short", "cannot be opened as an Excel workbook"),
        (OLD_EXCEL.read_bytes()[:600], "cannot be opened as an Excel workbook"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "warning", "y"),
    [
        ("time,load\n1,\n2,5\nn/a,6", r"Left out rows 2, 4, .*\['load', 'time'\]", [5]),
        ("time,load,note\n1,2,a\n3,4", "cells in row 3 is not", [2, 4]),
        ("time,load,note\n1,2,\n3,4,5,", "cells in row 3 is not", [2, 4]),
        ("id,time,load\na,1,2\nMean,1,2", "row 3 suggests a comment or a total", [2, 2]),
        ("time\tload\n1\t1.234", "decimal point was assumed", [1.234]),
    ],
)
def test_what_is_left_out_or_doubtful_is_reported(read, content, warning, y):
    with pytest.warns(UserWarning, match=warning):
        assert read(content).y.tolist() == y


def test_letter_case_tells_columns_apart_when_it_has_to(read):
    assert values(read("T,t\n300,1", x="t", y="T")) == ([1], [300])
    with pytest.raises(ValueError, match="same column"):
        read("t,other\n1,300", x="t", y="T")


TABLE = "time,load,b,s,lo,hi\n1,2,20,0.1,1,3\n2,4,40,0.2,2,6\n"
ONE_SIGMA = 0.6826894921370859


@pytest.mark.parametrize(
    ("y", "sigma", "expected"),
    [
        ("load", "s", [0.1, 0.2]),
        ("load", 3, [3, 3]),
        (["load", "b"], "s", [[0.1, 0.1], [0.2, 0.2]]),
        (["load", "b"], [1, 5], [[1, 5], [1, 5]]),
        (["load", "b"], ["s", "hi"], [[0.1, 3], [0.2, 6]]),
    ],
)
def test_sigma_is_a_column_or_a_number(read, y, sigma, expected):
    data = read(TABLE, y=y, sigma=sigma)
    assert data.kind == "normal"
    np.testing.assert_allclose(data.interval(ONE_SIGMA)[1] - data.y, expected)


@pytest.mark.parametrize("y", [None, "load"])
def test_bounds_and_several_inputs(read, y):
    data = read(TABLE, x=["time", "b"], y=y, low="lo", high="hi")
    assert (data.kind, *values(data)) == ("uniform", [[1, 20], [2, 40]], [2, 4])
    np.testing.assert_allclose(data.interval(1), [[1, 2], [3, 6]])


def test_an_off_centre_value_is_not_dropped_silently(read):
    with pytest.warns(UserWarning, match="midpoints take the place of y"):
        read(TABLE, low="s", high="hi")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.replace("0.2", "0"), {"sigma": "s"}, "row 3, column 's' is a sigma"),
        (TABLE.replace("0.2", ""), {"sigma": "s"}, "row 3, column 's' is missing"),
        (TABLE, {"low": "hi", "high": "lo"}, "row 2, column 'hi' is a low bound"),
        (TABLE, {"y": "b", "low": "lo", "high": "hi"}, "row 2, column 'b' is outside"),
        (TABLE, {"low": "lo"}, "both low and high"),
        (TABLE, {"low": "lo", "high": "hi", "sigma": 1}, "not both"),
        (TABLE, {"sigma": ["s", "b"]}, "sigma has 2 entries"),
        (TABLE, {"y": None}, "Name the columns"),
        (TABLE, {"y": 1}, "y must be a column's name"),
        (TABLE, {"skip_rows": 2}, "skip_rows must list"),
        (TABLE, {"y": "s", "decimal": ","}, "'0.1' in row 2.*decimal comma"),
        (TABLE, {"decimal": ";"}, "decimal must be"),
        (TABLE, {"time_unit": "ms"}, "time_unit must be"),
        (TABLE, {"missing": {"load": -9999}}, "missing must list"),
        (TABLE, {"delimiter": "tab"}, "delimiter must be"),
        (TABLE, {"encoding": "ansii"}, "not a text encoding"),
        (TABLE, {"sheet": 0}, "not an Excel workbook"),
        (TABLE, {"names": ["time", "load"]}, "Name every column"),
    ],
    ids=lambda value: "" if "\n" in value else None,
)
def test_wrong_uncertainty_or_arguments_are_refused(read, table, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(table, **options)


def test_a_workbook_is_searched_for_its_table(tmp_path):
    rows = [["Title"], [], [None, "Time ", "LOAD"], [None, 0, "20,5"], [], [None, 1.5, -0.125]]
    path = workbook(tmp_path, Notes=[["Read me"]], Data=[*rows, [None, "3", 1234.25]])
    misnamed = path.rename(tmp_path / "book.csv")
    assert values(read_data(misnamed, "time", "load")) == (X, Y)


def test_two_matching_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, First=ROWS[:2], Second=ROWS)
    with pytest.raises(ValueError, match="'First', 'Second'.*sheet="):
        read_data(path, "time", "load")
    with pytest.raises(ValueError, match="no sheet 'Third'"):
        read_data(path, "time", "load", sheet="Third")
    for sheet in ("second", 1):
        assert values(read_data(path, "time", "load", sheet=sheet)) == (X, Y)


@pytest.mark.parametrize("cell", [datetime.date(2024, 1, 2), True, "#REF!"])
def test_a_workbook_cell_that_is_no_number_is_refused(tmp_path, cell):
    with pytest.raises(ValueError, match="row 5, column 'load'"):
        read_data(workbook(tmp_path, Data=[*ROWS, [4, cell]]), "time", "load")


def test_a_row_of_millions_of_cells_is_refused_before_it_is_split(read):
    with pytest.raises(ValueError, match="Row 3 is longer than the limit"):
        read("time,load\n1,2\n" + "," * 30_000_000)


def test_a_wide_file_is_read(read):
    names = ",".join(f"channel {number}" for number in range(20_000))
    assert values(read(f"time,load,{names}\n1,2{',0' * 20_000}\n")) == ([1], [2])


def test_a_wrong_recorded_size_hides_no_rows(tmp_path):
    path = tmp_path / "wrong.xlsx"
    with zipfile.ZipFile(workbook(tmp_path, Data=ROWS)) as old, zipfile.ZipFile(path, "w") as new:
        assert b"A1:B4" in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:B4", b"A1:B2"))
    assert values(read_data(path, "time", "load")) == (X, Y)


def test_the_old_excel_format():
    assert values(read_data(OLD_EXCEL, "time", "load")) == (X, Y)
    for column in ("date", "failed", "ratio"):  # all stored as numbers
        with pytest.raises(ValueError, match=f"row 4, column '{column}'"):
            read_data(OLD_EXCEL, "time", column)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (files, "MAX_FILE_BYTES"),
        (workbooks, "MAX_UNPACKED_BYTES"),
        (row_checks, "MAX_VALUES"),
    ],
)
def test_what_is_past_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match="than the limit"):
        read_data(workbook(tmp_path, Data=ROWS), "time", "load")
