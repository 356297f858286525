"""The sheets of both kinds of Excel workbook. Every cell becomes text."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import openpyxl
import xlrd
from openpyxl.styles.numbers import is_date_format
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.xml.functions import iterparse

from .cells import STORED, UNCALCULATED, Block, MergedCopy, Table, tidy

MAX_UNPACKED_BYTES = 500_000_000

DAY = 86400
LAST_EPOCH_YEAR = 1904  # a workbook counts its days from 1900 or from 1904
STORED_PRECISION = 5e-15  # spreadsheets keep 15 significant digits


class Range(NamedTuple):
    """A rectangle of cells, numbered from 1, with both ends included."""

    left: int
    top: int
    right: int
    bottom: int


def xlsx_tables(content: bytes) -> list[Table]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile as error:
        raise _unreadable(error) from error
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles, not values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        # openpyxl reports this flag as set even where the file leaves it out.
        by_script = any(
            re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise _unreadable(error) from error
    book._date_formats = set()  # to get times as numbers, since openpyxl rounds to milliseconds
    return [
        Table(partial(_xlsx_rows, sheet, by_script), sheet=sheet.title) for sheet in book.worksheets
    ]


def _xlsx_rows(sheet: Any, by_script: bool) -> Iterator[Block]:
    is_time_format = cache(is_date_format)

    def text(cell: Any) -> str:
        if cell.data_type == "n" and cell.value is not None and is_time_format(cell.number_format):
            time = _time_text(cell.value, cell.number_format, sheet.parent.epoch)
            return time or f"{cell.value}, too large for a date"
        return _text(cell.value)

    sheet.reset_dimensions()  # some programs record too small a size, which would hide rows
    try:
        with sheet._get_source() as source:  # a read-only sheet shows no merged cells
            merged, uncalculated = _scan(source.read(), by_script)
        rows = (list(map(text, cells)) for cells in sheet.iter_rows())
        yield from _numbered(rows, merged, uncalculated)
    except Exception as error:
        raise _unreadable(error) from error


def _scan(xml: bytes, by_script: bool) -> tuple[list[Range], list[Range]]:
    """A sheet's merged cells, and its formulas that were never calculated.

    A script stores either no result or 0, and asks for the workbook to be calculated on loading.
    It may also store results of its own, so zeros are doubted only in a column that has no other.
    """
    if not re.search(rb"[<:](mergeCell|f)[\s/>]", xml):
        return [], []
    merged, uncalculated, calculated_columns = [], [], set()
    zeros: list[Range] = []
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(Range(*range_boundaries(element.get("ref"))))
        elif tag == "row":
            element.clear()
        elif tag == "c" and "r" in element.attrib and (formula := element.find("{*}f")) is not None:
            place = formula.get("ref") if formula.get("t") == "array" else element.get("r")
            cells, result = Range(*range_boundaries(place)), element.findtext("{*}v") or ""
            if not result and element.get("t") not in ("str", "inlineStr"):
                uncalculated.append(cells)
            elif by_script and result in ("", "0"):
                zeros.append(cells)
            else:
                calculated_columns.add(cells.left)
    return merged, uncalculated + [cells for cells in zeros if cells.left not in calculated_columns]


def xls_tables(content: bytes) -> list[Table]:
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True
        )
    except Exception as error:
        raise _unreadable(error) from error
    epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH

    def text(cell: Any) -> str:
        # The old format stores dates, truth values and errors as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _time_text(cell.value, style or "", epoch) or _text(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(sheet: Any) -> Iterator[Block]:
        merged = [
            Range(left + 1, top + 1, right, bottom)
            for top, bottom, left, right in sheet.merged_cells
        ]
        return _numbered((list(map(text, cells)) for cells in sheet.get_rows()), merged, [])

    return [Table(partial(rows, sheet), sheet=sheet.name) for sheet in book.sheets()]


def _numbered(
    rows: Iterable[list[str]], merged: list[Range], uncalculated: list[Range]
) -> Iterator[Block]:
    """A sheet's rows, with uncalculated formulas marked, and each merged cell filling its range.

    A number fills only its first column: merged across replicates, it is still one measurement.
    """
    starting = defaultdict(list)
    for area in (*uncalculated, *merged):
        starting[area.top].append(area)
    formulas = set(uncalculated)
    fills: dict[Range, str] = {}  # the ranges that cover this row, and the text of each
    for number, cells in enumerate(rows, start=1):
        fills = {area: text for area, text in fills.items() if area.bottom >= number}
        for area in starting.pop(number, []):
            cells += [""] * (area.left - len(cells))
            if area in formulas:
                cells[area.left - 1] = UNCALCULATED
            fills[area] = cells[area.left - 1]
        for area, text in fills.items():
            right = area.left if text.startswith(STORED) else area.right
            cells += [""] * (right - len(cells))
            for column in range(area.left, right + 1):
                is_own = area in formulas or (number, column) == (area.top, area.left)
                cells[column - 1] = text if is_own else MergedCopy(text)
        yield Block([number], [cells])


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED + repr(value).removesuffix(".0")
    return "" if value is None else tidy(str(value))


def _time_text(days: float, style: str, epoch: datetime.datetime) -> str | None:
    """A workbook's number of days as a date or a duration. None if no date is that late."""
    try:
        seconds = days * DAY
        if abs(seconds - round(seconds, 3)) <= STORED_PRECISION * abs(seconds):
            seconds = round(seconds, 3)
        whole_days, in_day = divmod(seconds, DAY)
        date = from_excel(whole_days, epoch) if whole_days else epoch
    except (OverflowError, ValueError):  # such as 20240131, which is past the year 9999
        return None
    # Only its format tells a duration of 25 hours from one o'clock on the calendar's first day.
    fields = set(re.sub(r'"[^"]*"|\[[^]]{3,}\]', "", style.lower()))
    time_only = fields & set("hs") and not fields & set("dy")
    if whole_days and "[" not in fields and not (time_only and date.year <= LAST_EPOCH_YEAR):
        return str(date + datetime.timedelta(seconds=in_day))
    whole_seconds, fraction = f"{abs(seconds):.9f}".split(".")
    minutes, second = divmod(int(whole_seconds), 60)
    sign, fraction = "-" if seconds < 0 else "", f".{fraction}".rstrip(".0")
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{second:02}{fraction}"


def _unreadable(error: Exception) -> ValueError:
    return ValueError(
        "This cannot be opened as an Excel workbook. It may be damaged, locked by a password or "
        f"in another format: save it again as .xlsx or CSV. ({error})"
    )
