"""The cells of any format, held as codes into their distinct texts, so that each text is looked at once."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hybridcast.files.parsing.report_dates import ReportDates
from hybridcast_online.arrays import Ints
from hybridcast_online.errors import HybridcastError

Bools = NDArray[np.bool_]
Codes = NDArray[np.int32]
Texts = NDArray[np.object_]

_INVISIBLE = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_CHUNK = 20_000


@dataclass(frozen=True)
class Sheet:
    codes: Codes  # (rows, columns), into `texts`.
    texts: Texts  # Distinct and trimmed. The first is "".
    lines: Ints  # (rows,), where each starts in the file.
    numbers: dict[int, NDArray[Any]] = field(default_factory=dict)  # Columns that came as numbers; their codes are 0.
    exact: frozenset[str] = frozenset()  # Texts that stand for stored numbers, whose point is a decimal point.
    separator: str = ""

    @property
    def width(self) -> int:
        return int(self.codes.shape[1])

    def row(self, at: int) -> list[str]:
        return list(self.texts[self.codes[at]])

    def take(self, rows: NDArray[Any] | slice) -> "Sheet":
        numbers = {column: values[rows] for column, values in self.numbers.items()}
        return replace(self, codes=self.codes[rows], lines=self.lines[rows], numbers=numbers)

    def is_empty(self, column: int) -> bool:
        return bool(np.isnan(self.numbers[column]).all() if column in self.numbers else not self.codes[:, column].any())

    def text(self, column: int) -> pd.Categorical:
        """Return a column as text, with its categories in order of first appearance."""
        if column in self.numbers:
            codes, values = pd.factorize(self.numbers[column], use_na_sentinel=False)
            return categorical(codes, [written(value) for value in values.tolist()])
        codes, used = pd.factorize(self.codes[:, column])
        return categorical(codes, self.texts[used])


@dataclass(frozen=True)
class Block:
    """One table: a header, and the rows under it."""

    header: list[str]
    body: Sheet
    time: int  # The column of dates.
    title: str = ""
    signal: str | None = None  # The signal's name, for such records in a file that has counts too.
    across: bool = False  # Whether the dates stood in the header.
    tags: dict[str, int] = field(default_factory=dict)  # The column of each tag of records.
    report: ReportDates | None = None  # As the lines above it state them.
    yearless: bool = False  # Whether its dates had to be completed.


def categorical(codes: NDArray[Any], texts: Sequence[str] | Texts) -> pd.Categorical:
    """Build a categorical from codes into `texts`, merging equal texts into one category."""
    merged, distinct = pd.factorize(np.asarray(texts, object))
    merged_codes = codes if len(distinct) == len(merged) else merged[codes]
    return pd.Categorical.from_codes(merged_codes, pd.Index(distinct, dtype=object), validate=False)


def written(value: object) -> str:
    """Return a typed cell as text."""
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if value.is_integer() and abs(value) < 1e16 else repr(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def pooled(pieces: Sequence[Sequence[str] | Texts]) -> tuple[list[Codes], Texts]:
    """Pool the texts of several pieces. Return each piece's codes into the pool, and the pool of distinct texts."""
    codes, texts = pd.factorize(np.fromiter(map(_tidied, chain([""], *pieces)), object))
    return np.split(codes[1:].astype(np.int32), np.cumsum([len(piece) for piece in pieces])[:-1]), texts


def _tidied(text: str) -> str:
    text = text.strip(_INVISIBLE)
    if text[:2] == '="' and text[2:].endswith('"') and text.count('"') == 2:
        text = text[2:-1]  # Exports write ="007" so that a spreadsheet keeps the zeros.
    return text if text.isascii() else unicodedata.normalize("NFC", text)  # macOS stores accents apart.


def sheet_of(rows: Iterable[Sequence[str]], first_line: int = 1, breaks_count: bool = True) -> Sheet:
    """Build a sheet from the rows that are not blank.

    With `breaks_count`, a line break inside a cell adds one to the line numbers of later rows.
    """
    source = iter(rows)
    lengths, locals_, pieces = [], [], []
    while chunk := list(islice(source, _CHUNK)):
        lengths.append(np.fromiter(map(len, chunk), np.int64, len(chunk)))
        codes, distinct = pd.factorize(np.fromiter(chain.from_iterable(chunk), object))
        locals_.append(codes.astype(np.int32))
        pieces.append(distinct)
    shared, texts = pooled(pieces)

    lines, filled = [], []
    for length, local, piece, to_shared in zip(lengths, locals_, pieces, shared, strict=False):
        owners, heights = np.repeat(np.arange(len(length)), length), np.ones(len(length), np.int64)
        if breaks_count and "\n" in "".join(piece):
            np.add.at(heights, owners, np.array([text.count("\n") for text in piece])[local])
        starts = first_line + np.cumsum(heights) - heights
        first_line += int(heights.sum())
        cells = np.flatnonzero(to_shared[local])
        kept, places = np.unique(owners[cells], return_inverse=True)
        columns = cells - (np.cumsum(length) - length)[owners[cells]]
        lines.append(starts[kept])
        filled.append((places.astype(np.int32), columns.astype(np.int32), to_shared[local[cells]]))

    height, width = sum(map(len, lines)), 1 + max((int(columns.max(initial=0)) for _, columns, _ in filled), default=0)
    check_density(height * width, sum(len(cells) for _, _, cells in filled))
    matrix, top = np.zeros((height, width), np.int32), 0
    for starts, (down, across, cell_codes) in zip(lines, filled, strict=True):
        matrix[top + down, across] = cell_codes
        top += len(starts)
    return Sheet(matrix, texts, np.concatenate([np.zeros(0, np.int64), *lines]))


def check_density(cells: int, filled: int) -> None:
    """Refuse a table that is nearly all empty, since one distant cell could make a small file take gigabytes."""
    if cells > 30_000_000 + 100 * filled:
        raise HybridcastError(f"The table spans {cells:,} cells, nearly all empty; remove what lies far from the data.")


def typed_sheet(columns: Sequence["pd.Series[Any]"], lines: Ints) -> Sheet:
    """Build a sheet from typed columns. Columns of numbers stay numbers, and all others become text."""
    numbers, others, exact = {}, {}, set()
    for at, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            numbers[at] = column.to_numpy()
            continue
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        codes, distinct = (column.cat.codes.to_numpy(), column.cat.categories) if is_coded else pd.factorize(column)
        values = distinct.tolist()
        if distinct.inferred_type != "string":
            exact |= {written(value) for value in values if not isinstance(value, str)}
            values = [*map(written, values)]
        others[at] = codes, [*values, ""]  # The code of a null is -1.
    shared, texts = pooled([cell_texts for _, cell_texts in others.values()])
    matrix = np.zeros((len(lines), len(columns)), np.int32, order="F")
    for (at, (codes, _)), to_shared in zip(others.items(), shared, strict=False):
        matrix[:, at] = to_shared[codes]
    return Sheet(matrix, texts, lines, numbers, frozenset(exact))
