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
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from .cells import Block, Table, tidy

MAX_FILE_BYTES = 100_000_000
MAX_LINE_LENGTH = 2_000_000  # characters; splitting a longer line could take gigabytes
CHUNK_LENGTH = 2**13  # characters in a block of rows
XLSX_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

# Commas come late because they may be decimal marks. A space stands for any run of blanks.
DELIMITERS = ("\t", ";", "|", ",", " ")

# Digits are the same in all of these, so a wrong guess can only fail to find a column's name.
CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)


def open_tables(
    path: Path, sheet: str | int | None, delimiter: str | None, encoding: str | None
) -> list[Table]:
    """Every way to read a file, likeliest first. Its content decides, not its extension."""
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"The file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    if not content or content.isspace():
        raise ValueError("The file is empty.")
    if content.startswith((XLSX_START, XLS_START)):
        from .workbooks import xls_tables, xlsx_tables  # slow to import

        sheets = xlsx_tables(content) if content.startswith(XLSX_START) else xls_tables(content)
        return _choose_sheet(sheets, sheet)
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
            partial(_text_blocks, content, name, mark, bool(declared)),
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


def _text_blocks(
    content: bytes, encoding: str, delimiter: str, has_sep_line: bool
) -> Iterator[Block]:
    file = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")
    number = 2 if has_sep_line and file.readline() else 1

    def split_lines(text: str) -> list[str]:
        lines = tidy(text).removesuffix("\n").split("\n")
        return list(map(_single_spaced, lines)) if delimiter == " " else lines

    while chunk := file.read(CHUNK_LENGTH) + file.readline(MAX_LINE_LENGTH):
        lines = split_lines(chunk)
        if len(chunk) == CHUNK_LENGTH + MAX_LINE_LENGTH:
            raise ValueError(
                f"Row {number + len(lines) - 1} is longer than the limit of {MAX_LINE_LENGTH:,} "
                "characters. Export only the columns that you need, with one row for each point."
            )
        if '"' in chunk:
            following = chain.from_iterable(map(split_lines, file))  # for a cell that runs on
            block, used = _quoted_block(lines, following, delimiter, number)
        else:  # `csv` would refuse a long line, if it is tried with the wrong delimiter
            used = len(lines)
            block = Block(range(number, number + used), [line.split(delimiter) for line in lines])
        yield block
        number += used


def _quoted_block(
    lines: list[str], following: Iterator[str], delimiter: str, first: int
) -> tuple[Block, int]:
    """The rows that start in these lines, and the number of lines that they take."""
    ended = (line + "\n" for line in chain(lines, following))
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    numbers, rows = [], []
    while reader.line_num < len(lines):
        numbers.append(first + reader.line_num)
        try:
            rows.append(next(reader))
        except csv.Error:
            raise ValueError(
                f"Row {numbers[-1]} has an enormous cell. Is a quotation mark left open there?"
            ) from None
    return Block(numbers, rows, multiline=reader.line_num > len(rows)), reader.line_num


def _single_spaced(line: str) -> str:
    """One space between cells, and none after the # that numpy.savetxt puts before a header."""
    line = " ".join(filter(None, line.strip().replace("\t", " ").split(" ")))
    return "#" + line.removeprefix("# ") if line.startswith("# ") else line


def _choose_sheet(tables: list[Table], sheet: str | int | None) -> list[Table]:
    if sheet is None:
        return tables
    for position, table in enumerate(tables):
        name = str(table.sheet).strip().casefold()
        if sheet == position or (isinstance(sheet, str) and sheet.strip().casefold() == name):
            return [table]
    raise ValueError(f"There is no sheet {sheet!r}. The sheets are {[t.sheet for t in tables]}.")
