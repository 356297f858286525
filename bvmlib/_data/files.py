"""Turn a file into rows of cells.

A workbook has several sheets, and a text file several possible encodings and delimiters. Each
possibility is a `Table`, and the caller keeps the one that holds the columns that it wants.
pandas' readers are not used because they lose what a good message needs: row numbers, and the
difference between an empty cell and a spreadsheet error.
"""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000

# Commas come late because they may be decimal marks. A space stands for any run of blanks.
DELIMITERS = ("\t", ";", "|", ",", " ")

# Digits are the same in all of these, so a wrong guess can only fail to find a column's name.
CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)

Row = tuple[int, list[Any]]  # its number, as an editor or a spreadsheet shows it, and its cells


@dataclass(frozen=True)
class Table:
    """One way to see a file as rows. Text has a delimiter, and a workbook has a sheet."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: str | None = None
    guessed_encoding: bool = False


def open_tables(
    path: Path, sheet: str | int | None, delimiter: str | None, encoding: str | None
) -> list[Table]:
    """Every way to read a file, likeliest first. Its content decides, not its extension."""
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"The file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    if not content.strip():
        raise ValueError("The file is empty.")
    if content.startswith(b"PK\x03\x04"):
        return _choose_sheet(_xlsx_tables(content), sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _choose_sheet(_xls_tables(content), sheet)
    if sheet is not None:
        raise ValueError("sheet was given, but this is not an Excel workbook.")
    return _text_tables(content, delimiter, encoding)


def _text_tables(content: bytes, delimiter: str | None, encoding: str | None) -> list[Table]:
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    encodings = _encodings(content) if encoding is None else (encoding,)
    try:
        start = content[:4096].decode(encodings[0], errors="replace")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a text encoding.") from None
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise ValueError("This is neither text nor an Excel workbook. Export it as CSV.")
    declared = re.match(r'\ufeff?"?sep=(.)"?[,;\t ]*[\r\n]', start, re.IGNORECASE)
    delimiter = delimiter or (declared[1] if declared else None)
    return [
        Table(
            partial(_text_rows, content, name, mark, 1 if declared else 0),
            delimiter=mark,
            guessed_encoding=len(encodings) > 1,
        )
        for name in encodings
        for mark in ((delimiter,) if delimiter else DELIMITERS)
    ]


def _encodings(content: bytes) -> tuple[str, ...]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if content.startswith(codecs.BOM_UTF8):
        return ("utf-8",)
    # Without its mark, UTF-16 shows in the zero byte beside each digit and delimiter.
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return CODE_PAGES
    return ("utf-8",)


def _text_rows(content: bytes, encoding: str, delimiter: str, skip: int) -> Iterator[Row]:
    text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")
    # Files that were joined have byte-order marks inside, and DOS tools end with Ctrl-Z.
    lines: Iterator[str] = (line.lstrip("\ufeff").rstrip("\x1a") for line in text)
    if delimiter == " ":
        lines = (re.sub(r"^#\s+", "#", line.replace("\t", " ").strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if number > skip:
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Row {number} has an enormous cell. Is a quotation mark left open there?"
        ) from None


def _choose_sheet(tables: list[Table], sheet: str | int | None) -> list[Table]:
    if sheet is None:
        return tables
    for position, table in enumerate(tables):
        name = str(table.sheet).strip().casefold()
        if sheet == position or (isinstance(sheet, str) and sheet.strip().casefold() == name):
            return [table]
    raise ValueError(f"There is no sheet {sheet!r}. The sheets are {[t.sheet for t in tables]}.")


def _unreadable(error: Exception) -> ValueError:
    return ValueError(
        "This cannot be opened as an Excel workbook. It may be damaged, locked by a password or "
        f"in another format: save it again as .xlsx or CSV. ({error})"
    )


def _xlsx_tables(content: bytes) -> list[Table]:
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
    return [Table(partial(_xlsx_rows, sheet), sheet=sheet.title) for sheet in book.worksheets]


def _xlsx_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a size, which would hide rows
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield number, list(cells)
    except Exception as error:
        raise _unreadable(error) from error


def _xls_tables(content: bytes) -> list[Table]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    except Exception as error:
        raise _unreadable(error) from error

    def value(cell: Any) -> Any:
        # The old format stores dates, truth values and errors as numbers.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Row]:
        for number, cells in enumerate(sheet.get_rows(), start=1):
            yield number, [value(cell) for cell in cells]

    return [Table(partial(rows, sheet), sheet=sheet.name) for sheet in book.sheets()]
