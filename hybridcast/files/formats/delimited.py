"""CSV and its kin. pandas' C parser does the work where it can, and the csv module takes ragged text."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from hybridcast.files.cells import Block, Sheet, sheet_of, typed_sheet
from hybridcast.files.hints import Hints, Note
from hybridcast.files.layout import blocks, margins, sections
from hybridcast.files.layout.across import heads_a_date
from hybridcast.files.parsing.headings import IDENTIFIER, LIKELY_IDS, USUAL, folded
from hybridcast.files.parsing.numbers import MARKS, is_missing, is_number, reading
from hybridcast.files.parsing.spellings import may_be_date
from hybridcast_online.errors import HybridcastError

_SEPARATORS = "\t;|,"  # A comma may be part of a number, so it loses a tie.
_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t]*\r?\n', re.IGNORECASE)
_HEAD_BYTES, _LEAST_HEAD_LINES = 1 << 18, 4
_EMPTY = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None"]
_NUMBER, _TEXT, _WORDS = np.dtype(float), np.dtype(object), pd.CategoricalDtype()
_WIDE = 100  # Columns.
_END = "\0"  # No text has one.


def delimited_sheet(data: bytes) -> Sheet:
    """Read every cell as text, without looking for tables."""
    start, first_line, _, separator = _dialect(data)
    return _sheet(_from(data, start), separator, first_line)


def delimited_blocks(data: bytes, hints: Hints, note: Note) -> list[Block]:
    start, first_line, head, separator = _dialect(data)
    try:
        sample = _sheet(io.BytesIO(head), separator, first_line)
    except HybridcastError:  # The head may end inside a quoted cell.
        return sections.tables_of(_sheet(_from(data, start), separator, first_line), hints, note)
    if hints.year is None and (block := _plain_table(data, start, sample, first_line, hints, note)):
        return [block]
    if sheet := _parsed(data, start, first_line, separator, [_TEXT] * sample.width):
        sheet = sheet.take(sheet.codes.max(axis=1) > 0)
    return sections.tables_of(sheet or _sheet(_from(data, start), separator, first_line), hints, note)


def _dialect(data: bytes) -> tuple[int, int, bytes, str]:
    """Return the byte and the line at which the cells start, their first lines, and their separator."""
    declared = _DECLARED.match(data)
    start, first_line = (declared.end(), 2) if declared else (0, 1)
    head = _head(data, start)
    return start, first_line, head, declared[1].decode() if declared and declared[1] != b'"' else _separator(head)


def _from(data: bytes, start: int) -> io.BytesIO:
    stream = io.BytesIO(data)
    stream.seek(start)
    return stream


def _head(data: bytes, start: int) -> bytes:
    stream = _from(data, start)
    lines = list(islice(stream, _LEAST_HEAD_LINES)) + stream.readlines(_HEAD_BYTES)
    return b"".join(lines[: blocks.HEAD_ROWS])


def _separator(head: bytes) -> str:
    """Choose the separator that isolates a date in the most rows. The most rows of equal length breaks a tie."""

    def merit(separator: str) -> tuple[int, int]:
        try:
            reader = csv.reader(io.StringIO(head.decode()), delimiter=separator, skipinitialspace=True)
            rows = [row for row in reader if len(row) > 1]
        except csv.Error:
            return 0, 0
        dated = sum(any(map(_is_whole_date, row[:20] + row[20:][-2:])) for row in rows)
        return dated, max(Counter(map(len, rows)).values(), default=0)

    merits = {separator: merit(separator) for separator in _SEPARATORS if separator.encode() in head}
    if all(rows < 2 for _, rows in merits.values()):
        merits[" "] = merit(" ")
    return max(merits, key=merits.__getitem__)


def _is_whole_date(cell: str) -> bool:
    return not re.search("[\t;|]", cell) and heads_a_date(cell.strip())


def _sheet(stream: io.BytesIO, separator: str, first_line: int) -> Sheet:
    lines = chain(io.TextIOWrapper(stream, "utf-8", newline=None), [_END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[list[str]]:
        ended = 0
        try:
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row == [_END] and reader.line_num == ended + 1:
                        return
                    break
                ended = reader.line_num
                yield row
        except csv.Error:
            pass  # Only a cell of over 128 KiB raises this.
        raise HybridcastError(f"Line {first_line + ended} opens a quote that is not closed, or has an overlong cell.")

    return replace(sheet_of(rows(), first_line), separator=separator)


def _parsed(
    data: bytes, start: int, first_line: int, separator: str, kinds: list[Any], mark: str = "."
) -> Sheet | None:
    """Parse the lines from `start` on, blank ones too, with the C parser. Return None unless they fit `kinds`."""
    lines = data.count(b"\n", start) + (not data.endswith(b"\n"))
    if separator == " " or lines * len(kinds) > 2 * len(data):  # Rows that are cut short would be padded out.
        return None
    kinds = [*kinds, _NUMBER]  # A spare, since the parser lets an overlong row pass at the start of a chunk.
    narrow = len(kinds) < _WIDE
    numeric = [at for at, kind in enumerate(kinds) if kind is _NUMBER]
    # The parser is slow to set up each column's own list, and in a common one an id "NA" would be missing.
    per_column = narrow or max(data.find(b"N", start), data.find(b"n", start)) >= 0
    missing: Any = dict.fromkeys(numeric, _EMPTY) if per_column else [""]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                _from(data, start),
                sep=separator,
                header=None,
                names=range(len(kinds)),
                index_col=False,
                dtype=dict(enumerate(kinds)),
                na_values=missing,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal=mark,
                low_memory=narrow,  # Each chunk costs time for every column.
            )
    except (ValueError, TypeError, pd.errors.ParserWarning):
        return None
    *columns, spare = (column for _, column in frame.items())
    # Cells with line breaks would put the lines in messages off.
    if len(frame) != lines or spare.notna().any():
        return None
    if any(column.dtype == "category" and column.cat.categories.inferred_type != "string" for column in columns):
        return None
    return replace(typed_sheet(columns, first_line + np.arange(lines)), separator=separator)


def _plain_table(data: bytes, start: int, sample: Sheet, first_line: int, hints: Hints, note: Note) -> Block | None:
    """Read a file that is one table throughout, without holding its numbers as text. Return None for any other."""
    try:
        top, time = blocks.find_header(sample, hints)
    except HybridcastError:
        return None
    header, body = sample.row(top), sample.take(slice(top + 1, None))
    if time is None or (plan := _number_columns(header, body, time, hints, data)) is None:
        return None
    numeric, mark = plan
    start += sum(map(len, islice(_from(data, start), int(body.lines[0]) - first_line)))
    # Most cells of posts are distinct, and as categories they would be sorted and held twice.
    kinds = [
        _NUMBER if at in numeric else _TEXT if hints.posts else _kind_of_text(body, at) for at in range(len(header))
    ]
    if (sheet := _parsed(data, start, int(body.lines[0]), sample.separator, kinds, mark)) is None:
        return None
    if not (dated := sheet.codes[:, time] > 0).all():
        if not all(map(sheet.take(~dated).is_empty, range(sheet.width))):
            return None
        sheet = sheet.take(dated)
    if not all(map(may_be_date, sheet.texts[pd.unique(sheet.codes[:, time])])):
        return None
    margins.note_left_out(sample, range(top), note)
    block = blocks.block_under(header, sheet, time, margins.title_above(sample, top))
    return replace(block, report=margins.report_above(sample, top))


def _kind_of_text(body: Sheet, column: int) -> Any:
    """Choose a text column's dtype. Categories are fastest, but pandas would turn an id such as "007" into 7."""
    texts = body.texts[body.codes[:20, column]]
    is_word = (not (is_number(text) or is_missing(text) or text.lower() in ("true", "false")) for text in texts)
    return _WORDS if any(is_word) else _TEXT


def _number_columns(
    header: list[str], body: Sheet, time: int, hints: Hints, data: bytes
) -> tuple[set[int], str] | None:
    """Return the columns to parse as numbers and their decimal mark, or None if the sample leaves the mark in doubt."""
    named = hints.id, hints.topics, hints.author, *hints.group
    names = {*USUAL["id"], *LIKELY_IDS, *(folded(name) for name in named if name), ""}
    free = [at for at, name in enumerate(header) if at != time and folded(name) not in names]
    # A long identifier would lose digits as a number.
    free = [at for at in free if not (IDENTIFIER.fullmatch(folded(header[at])) and len(body.row(0)[at]) > 15)]
    codes = body.codes[:, free]
    used = np.unique(codes)
    texts = body.texts[used].tolist()
    readings = [reading(text) for text in texts]
    marks = {"." if comma is None else "," for point, comma, _ in readings if (point is None) != (comma is None)}
    if hints.decimal:
        marks = {MARKS[hints.decimal]}
    elif not marks:
        numbers = [number for number in readings if number.point and number.point == number.point]
        doubts = sum(number.point != number.comma for number in numbers)
        three_decimals = doubts == len(numbers) and body.separator == ","
        if (doubts and not three_decimals) or (body.separator == ";" and re.search(rb"\.\d{3}(?!\d)", data)):
            return None
    mark = "," if marks == {","} else "."
    if len(marks) > 1 or mark == body.separator:
        return None

    pattern = re.compile(rf"[-+]?\d*[{mark}]?\d+([eE][-+]?\d+)?", re.ASCII)
    plain = np.zeros(len(body.texts), bool)
    plain[used] = [text in _EMPTY or bool(pattern.fullmatch(text)) for text in texts]
    numeric = np.count_nonzero(~plain[codes], axis=0) == 0
    # The decimal mark is settled by all the values together, so none that has a mark may stay behind as text.
    for text in body.texts[np.unique(codes[:, ~numeric])]:
        if reading(text).point != reading(text).comma and re.search("[.,]", text):
            return None
    return {at for at, is_numeric in zip(free, numeric, strict=True) if is_numeric}, mark
