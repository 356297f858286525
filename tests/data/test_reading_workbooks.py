"""Merged cells, formulas and short times in workbooks."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import bvmlib as bvm
from bvmlib._method.data.data import layout_of

pytestmark = pytest.mark.filterwarnings("error")
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def save(tmp_path):
    def save(rows, merged=(), style=None, edits=()):
        """A workbook, with column A in a number format, and with replacements in its XML."""
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        for cell in book.active["A"] if style else ():
            cell.number_format = style
        book.save(tmp_path / "plain.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
            zipfile.ZipFile(tmp_path / "book.xlsx", "w") as edited,
        ):
            parts = {name: plain.read(name).decode() for name in plain.namelist()}
            parts[SHEET] = parts[SHEET].replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for name, old, new in edits:
                assert old in parts[name]
                parts[name] = parts[name].replace(old, new)
            for name, content in parts.items():
                edited.writestr(name, content)
        return tmp_path / "book.xlsx"

    return save


def values(data):
    return data.x.tolist(), data.y.tolist()


PLATE = [["t", "od"], [0, 1, 2, 3], [5, 4, 5, 6]]
REPLICATES = ([0, 0, 0, 5, 5, 5], [1, 2, 3, 4, 5, 6])


def test_a_header_merged_over_replicates_names_them_all(save):
    path = save(PLATE, merged=["B1:D1"])
    assert values(bvm.read_data(path, "t", [["od"]])) == REPLICATES
    with pytest.warns(UserWarning, match=r"only the first was read.*y=\[\['od'\]\]"):
        assert values(bvm.read_data(path, "t", "od")) == ([0, 5], [1, 4])


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3]])
def test_a_header_of_two_rows(save, labels):
    path = save([PLATE[0], [None, *labels], *PLATE[1:]], merged=["A1:A2", "B1:D1"])
    with pytest.warns(UserWarning, match="Row 2 was taken for units"):
        assert values(bvm.read_data(path, "t", [["od"]])) == REPLICATES
    assert values(bvm.read_data(path, "t", [list(map(str, labels))])) == REPLICATES


def test_an_x_or_a_sigma_merged_down_serves_all_of_its_rows(save):
    rows = [["t", "y", "sd"], [0, 1, 0.5], [None, 2], [None, 3], [5, 4], [None, 5], [None, 6]]
    data = bvm.read_data(save(rows, merged=["A2:A4", "A5:A7", "C2:C7"]), "t", "y", sigma="sd")
    assert values(data) == REPLICATES
    assert layout_of(data).file_rows.tolist() == [2, 3, 4, 5, 6, 7]


def test_cells_merged_only_for_their_looks_count_once(save):
    rows = [[2024], ["t", "y"], [], [0, 1], [], ["Second run"], [5, 4]]
    merged = ["A1:C1", "A2:A3", "B2:C3", "A4:A5", "B4:C5", "B7:C7"]
    assert values(bvm.read_data(save(rows, merged), "t", "y", skip_rows=[6])) == ([0, 5], [1, 4])


FORMULAS = [["t", "y", "twice"], [1, 3, "=B2*2"], [2, 0, "=B3*2"]]
ZEROS = (SHEET, "<v />", "<v>0</v>")  # as XlsxWriter saves them
CALCULATED = ("xl/workbook.xml", ' fullCalcOnLoad="1"', "")


@pytest.mark.parametrize("edits", [[], [ZEROS], [CALCULATED]])
def test_formulas_that_were_never_calculated_are_refused(save, edits):
    path = save(FORMULAS, edits=edits)
    with pytest.raises(ValueError, match="Row 2 of column 'twice'.*never calculated.*save it"):
        bvm.read_data(path, "t", "twice")
    assert values(bvm.read_data(path, "t", "y")) == ([1, 2], [3, 0])


def test_a_row_of_formulas_does_not_vanish(save):
    with pytest.raises(ValueError, match="Row 3 of column 't'.*never calculated"):
        bvm.read_data(save([["t", "y"], [1, 2], ["=A2+1", "=B2*2"], [3, 4]]), "t", "y")


def test_results_that_were_calculated_or_supplied_are_read(save):
    assert bvm.read_data(save(FORMULAS, edits=[ZEROS, CALCULATED]), "t", "twice").y.tolist() == [
        0,
        0,
    ]
    supplied = (SHEET, "B2*2</f><v>0", "B2*2</f><v>6")
    assert bvm.read_data(save(FORMULAS, edits=[ZEROS, supplied]), "t", "twice").y.tolist() == [6, 0]
    empty_text = (SHEET, '<c r="C3"><f>B3*2</f><v>0', '<c r="C3" t="str"><f>B3*2</f><v>')
    with pytest.warns(UserWarning, match="Left out row 3"):
        bvm.read_data(save(FORMULAS, edits=[ZEROS, CALCULATED, empty_text]), "t", "twice")


@pytest.mark.parametrize(
    ("style", "start", "error"),
    [("mm:ss.000", 0, 1e-12), ("[h]:mm:ss.000", 0, 1e-12), ("yyyy-mm-dd h:mm:ss.000", 45000, 2e-6)],
)
def test_times_shorter_than_a_millisecond_are_read_as_stored(save, style, start, error):
    seconds = np.array([0, 0.0004, 0.0008, 0.0012])
    path = save([["t", "y"], *([start + s / 86400, 1] for s in seconds)], style=style)
    assert bvm.read_data(path, "t", "y", time_unit="s").x == pytest.approx(seconds, abs=error)


def test_a_time_stored_with_fifteen_digits_is_still_a_whole_second(save):
    days = [float(f"{45000 + second / 86400:.15g}") for second in range(60)]
    path = save([["t", "y"], *([day, 1] for day in days)], style="yyyy-mm-dd h:mm:ss")
    assert bvm.read_data(path, "t", "y", time_unit="s").x.tolist() == list(range(60))


def test_dates_before_the_workbooks_epoch(save):
    path = save([["t", "y"], [datetime.date(1700, 1, 1), 1], [datetime.date(2020, 1, 1), 2]])
    assert bvm.read_data(path, "t", "y").x.tolist() == [0, 116_877]
