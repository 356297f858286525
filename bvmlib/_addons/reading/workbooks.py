"""The sheets of both kinds of Excel workbook. Every cell becomes text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from typing import Any

from .cells import STORED, tidy
from .table import Block, Table, block_of

MAX_UNPACKED_BYTES = 500_000_000
LAST_EPOCH_YEAR = 1904  # a workbook counts its days from 1900 or from 1904


def xlsx_tables(content: bytes) -> list[Table]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except zipfile.BadZipFile as error:
        raise _unreadable(error) from error
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles, not values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise _unreadable(error) from error
    return [
        Table(partial(_blocks, _xlsx_rows, sheet), sheet=sheet.title) for sheet in book.worksheets
    ]


def _xlsx_rows(sheet: Any) -> Iterator[list[str]]:
    def value(cell: Any) -> str:
        if isinstance(cell.value, datetime.datetime):
            return _moment(cell.value, cell.number_format, sheet.parent.epoch)
        if cell.value == "#VALUE!" and re.search("yy", cell.number_format, re.IGNORECASE):
            return "#VALUE!, or too large for a date"  # openpyxl gives the one for the other
        return _text(cell.value)

    sheet.reset_dimensions()  # some programs record too small a size, which would hide rows
    try:
        for cells in sheet.iter_rows():
            yield list(map(value, cells))
    except Exception as error:
        raise _unreadable(error) from error


def xls_tables(content: bytes) -> list[Table]:
    import xlrd
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True
        )
    except Exception as error:
        raise _unreadable(error) from error
    epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH

    def value(cell: Any) -> str:
        # The old format stores dates, truth values and errors as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            try:
                return _moment(from_excel(cell.value, epoch), style or "", epoch)
            except (OverflowError, ValueError):  # such as 20240131, which is past the year 9999
                return _text(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(sheet: Any) -> Iterator[list[str]]:
        return (list(map(value, cells)) for cells in sheet.get_rows())

    return [Table(partial(_blocks, rows, sheet), sheet=sheet.name) for sheet in book.sheets()]


def _blocks(read: Callable[[Any], Iterator[list[str]]], sheet: Any, size: int) -> Iterator[Block]:
    rows = read(sheet)
    for first in count(1, size):
        # openpyxl warns of impossible dates, also in columns that nobody asked for.
        with warnings.catch_warnings(action="ignore"):
            block = block_of(islice(rows, size), first, by_line=False)
        if not len(block.numbers):
            return
        yield block


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED + repr(value).removesuffix(".0")
    return "" if value is None else tidy(str(value))


def _moment(value: Any, style: str, epoch: datetime.datetime) -> str:
    """Only its format tells a duration of 25 hours from one o'clock on the calendar's first day."""
    from openpyxl.utils.datetime import to_excel

    if isinstance(value, datetime.datetime) and value.year <= LAST_EPOCH_YEAR:
        fields = set(re.sub(r'"[^"]*"|\[[^]]{3,}\]', "", style.lower()))
        if fields & set("hs[") and not fields & set("dy"):
            value = datetime.timedelta(seconds=round(to_excel(value, epoch) * 86400, 3))
    return str(value)


def _unreadable(error: Exception) -> ValueError:
    return ValueError(
        "This cannot be opened as an Excel workbook. It may be damaged, locked by a password or "
        f"in another format: save it again as .xlsx or CSV. ({error})"
    )
