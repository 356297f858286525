"""Dates and times in a file become the elapsed time that they mean, or are refused."""

import csv
import datetime
import struct
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlrd
from hypothesis import given, settings
from hypothesis import strategies as st

import bvmlib as bvm
from bvmlib._method.data.data import fingerprint, layout_of

OLD_EXCEL = Path(__file__).parents[1] / "fixtures" / "old_excel.xls"


@pytest.fixture
def read(tmp_path):
    warnings.simplefilter("error")  # pytest restores the filters after each test

    def read(*cells):
        text = "t;y\n" + "".join(f"{cell};1\n" for cell in cells)
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return bvm.read_data(tmp_path / "data.csv", "t", "y")

    return read


def clock(data):
    return str(layout_of(data).clocks[0])


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-03-13 18:00"),
        ("2024-02-01T00:00:00.000", "2024-03-13T18:00:00"),
        ("20240201T0000", "20240313T180000"),
        ("2024/2/1", "2024/3/13 6:00 PM"),
        ("01.02.2024", "13.03.2024 18:00"),
        ("2/1/2024 12:00 am", "3/13/2024 06:00:00 p.m."),
        ("1 February 2024", "Wed, 13 Mar 2024 18:00"),
        ("Feb 1st, 2024", "MARCH 13, 2024, 18:00"),
        ("01-Feb-2024", "2024-Mar-13 18:00"),
        ("2024年2月1日", "2024年3月13日 18:00"),
        ("Feb 2024", "2024-03-13 18:00"),
        ("2024-02", " 2024-03-13 18:00 "),
    ],
)
def test_dates_become_days_since_the_earliest(read, cells):
    data = read(*reversed(cells))
    assert (data.x.tolist(), clock(data)) == ([41.75, 0], "days since 2024-02-01")


def test_time_zones_are_taken_into_account(read):
    data = read("2024-03-31T01:00+01:00", "2024-03-31 08:00+0200", "2024-03-31 06:30-05:30")
    stamps = [datetime.datetime(2024, 3, 31, hour, tzinfo=datetime.UTC) for hour in (0, 6, 12)]
    assert data.x.tolist() == [0, 0.25, 0.5]
    assert clock(data) == clock(bvm.Data.certain(stamps, [1, 1, 1]))
    assert layout_of(data).at(["2024-04-01T00:00Z"]).inputs.tolist() == [1]


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (("08:30", "13:15"), [30600, 47700]),
        (("12:30 am", "1:15 PM"), [1800, 47700]),
        (("0:00:01,5", "25:30:00", "-0:00:10"), [1.5, 91800, -10]),
        (("00:01.25", "10:00.0"), [1.25, 600]),
        (("-1 days +23:00:00", "1 day, 2:00:00", "2 days"), [-3600, 93600, 172800]),
        (("PT90M", "P1DT0.5S"), [5400, 86400.5]),
    ],
)
def test_times_and_durations_become_seconds(read, cells, seconds):
    data = read(*cells)
    assert (data.x.tolist(), clock(data)) == (seconds, "seconds")


@pytest.mark.parametrize("form", ["{}-01-01", "1 Jan {}"])
def test_dates_may_span_centuries(read, form):
    assert read(*map(form.format, (1700, 2020))).x.tolist() == [0, 116_877]
    assert read(*map(form.format, (1600, 1601))).x.tolist() == [0, 366]


def test_a_plain_number_stays_a_number(read):
    data = read("20240131", "20240201")
    assert (data.x.tolist(), clock(data)) == ([20240131, 20240201], "None")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/02/2024", "01/03/2024"), "may be 2024-02-01 or 2024-01-02.*Write the dates as"),
        (("31/01/24", "30/01/24"), "may be 2024-01-31 or 2031-01-24"),
        (("13/01/2024", "14/01/2024", "01/15/2024"), "row 4.* not a possible date, with the day"),
        (("2023-02-29",), "not a possible date"),
        (("2024-01-31 25:00",), "not a possible time"),
        (("12:61:00",), "not a possible time"),
        (("2024-01-31", "45323"), "row 3, column 't' is not a date or time"),
        (("2024-01-31", "12:00"), "row 3, column 't' is a time with no date"),
        (("2024-01-31 12:00Z", "2024-01-31 13:00"), "row 3.* with no time zone"),
        (("2024-01-31 12:00 EST",), "Write a date as"),
        (("23:50", "00:10"), "row 3, column 't' goes back in time. If midnight"),
    ],
)
def test_what_the_column_leaves_open_is_refused(read, cells, message):
    with pytest.raises(ValueError, match=message):
        read(*cells)


@pytest.mark.parametrize(
    ("cells", "warning", "x"),
    [
        (("18:00", "08:00"), "goes back in time in row 3", [64800, 28800]),
        (("0:00", "1:30"), "read as hours and minutes", [0, 5400]),
        (("12/31/99", "1/2/00"), "two digits", [0, 2]),
        (("2024-01-01", "", "2024-01-03"), "Left out row 3", [0, 2]),
    ],
)
def test_what_is_assumed_is_reported(read, cells, warning, x):
    with pytest.warns(UserWarning, match=warning):
        assert read(*cells).x.tolist() == x


@pytest.mark.filterwarnings("error")
def test_a_new_run_may_start_its_clock_again_but_a_measured_input_excuses_nothing(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("run,heat,t,y\n1,5,0:00:00,1\n1,6,20:00:00,1\n2,7,0:00:00,1\n")
    assert bvm.read_data(path, ["run", "t"], "y").x.tolist() == [[1, 0], [1, 72000], [2, 0]]
    with pytest.raises(ValueError, match="goes back in time"):
        bvm.read_data(path, ["heat", "t"], "y")


@pytest.mark.filterwarnings("error")
def test_a_workbook_has_dates_times_and_durations(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["y", "date", "time", "span", "shown", "code"])
    for day, hours in ((1, 6), (3, 30)):
        date, time = datetime.date(2024, 2, day), datetime.time(day, 30)
        book.active.append([1, date, time, datetime.timedelta(hours=hours), hours / 24, 20240131])
        book.active.cell(book.active.max_row, 5).number_format = "h:mm"
        book.active.cell(book.active.max_row, 6).number_format = "yyyy-mm-dd"
    book.save(tmp_path / "book.xlsx")
    data = bvm.read_data(tmp_path / "book.xlsx", ["date", "time", "span", "shown"], "y")
    assert data.x.tolist() == [[0, 5400, 21600, 21600], [2, 12600, 108000, 108000]]
    with pytest.raises(ValueError, match="too large for a date' in row 2"):
        bvm.read_data(tmp_path / "book.xlsx", "code", "y")


def test_the_old_format_has_dates_and_an_impossible_one_harms_no_other_column(tmp_path):
    book = xlrd.open_workbook(OLD_EXCEL)
    cells = [cell for sheet in book.sheets() for row in sheet.get_rows() for cell in row]
    serials = [int(cell.value) for cell in cells if cell.ctype == xlrd.XL_CELL_DATE]
    data = bvm.read_data(OLD_EXCEL, "date", "load")
    assert data.x.tolist() == [serial - min(serials) for serial in serials]
    assert clock(data) == f"days since {xlrd.xldate_as_datetime(min(serials), 0).date()}"

    content = OLD_EXCEL.read_bytes()
    for serial in serials:  # the format packs a whole number into four bytes
        content = content.replace(*(struct.pack("<i", n << 2 | 2) for n in (serial, 20240131)))
    (tmp_path / "odd.xls").write_bytes(content)
    assert bvm.read_data(tmp_path / "odd.xls", "time", "load").y.tolist() == data.y.tolist()
    assert set(bvm.read_data(tmp_path / "odd.xls", "date", "load").x) == {20240131}


MOMENTS = st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2100, 1, 1))
VALUES = st.tuples(
    st.sampled_from(["", "", "<", ">"]),
    st.none() | st.integers(-(10**8), 10**8).map(lambda n: n / 100),
)
FORMATS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"]


@pytest.mark.filterwarnings("ignore:.*(missing|units)")
@settings(derandomize=True, deadline=None)
@given(
    rows=st.lists(st.tuples(MOMENTS, VALUES, VALUES), max_size=8),
    dialect=st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    form=st.sampled_from(FORMATS),
    gap=st.sampled_from(["", "NA", "#N/A"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    order=st.permutations(range(3)),
    extras=st.sets(st.sampled_from(["title", "units", "workbook"])),
)
def test_a_table_in_any_form_equals_the_data_made_from_arrays(
    tmp_path_factory, rows, dialect, encoding, form, gap, quoting, order, extras
):
    rows = [(datetime.datetime(2024, 1, 31), ("", 0.5), ("", 1.0)), *rows]  # settles mark and order
    rows = [(moment.replace(microsecond=0), *rest) for moment, *rest in rows]
    stored = "workbook" in extras

    def cell(side, value):
        if value is None:
            return gap
        return value if stored and not side else f"{side}{value:.2f}".replace(".", dialect[1])

    table = [["when", "a", "b"], *[["", "µg/L", "°C"]] * ("units" in extras)]
    table += [[t if stored else t.strftime(form), cell(*a), cell(*b)] for t, a, b in rows]
    table = [["Site 4"], []] * ("title" in extras) + [[row[i] for i in order] for row in table]
    path = tmp_path_factory.getbasetemp() / "table.xlsx"
    if stored:
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(path)
    else:
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=dialect[0], quoting=quoting).writerows(table)

    y = np.array([[a[1], b[1]] for _, a, b in rows], dtype=float)
    signs = np.where(np.isnan(y), "", [[a[0], b[0]] for _, a, b in rows])
    censored = signs if (signs != "").any() else None
    meant = bvm.Data.certain([row[0] for row in rows], y, censored=censored)
    data = bvm.read_data(path, "when", ["a", "b"])
    assert (fingerprint(data), repr(data)) == (fingerprint(meant), repr(meant))
    for part in ("inputs", "rows", "kept"):
        assert getattr(layout_of(data), part).tolist() == getattr(layout_of(meant), part).tolist()
