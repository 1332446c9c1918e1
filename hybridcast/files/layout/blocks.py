"""Where the tables are on a sheet: under titles, above footers, stacked, or with their dates across the header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hybridcast.files.cells import Block, Bools, Sheet
from hybridcast.files.hints import Hints, Note
from hybridcast.files.layout.across import runs_across, turned_tables
from hybridcast.files.layout.margins import is_sum, note_left_out, report_above, title_above
from hybridcast.files.parsing.dates import not_a_date
from hybridcast.files.parsing.headings import SUMS, TIME_NAMES, USUAL, folded, given
from hybridcast.files.parsing.numbers import is_missing, is_number, reading
from hybridcast.files.parsing.report_dates import ReportDates
from hybridcast.files.parsing.spellings import is_date, may_be_date
from hybridcast_online.errors import HybridcastError, option

HEAD_ROWS = 200  # In which the first header is looked for.


class NoTableError(HybridcastError):
    """A sheet has no dated rows at all."""


class HeaderPosition(NamedTuple):
    row: int
    time: int | None  # The column of dates, or None if they run across this row.


def time_column(header: Sequence[str], cells: Sequence[str], hints: Hints) -> int | None:
    """Find the column that holds this row's date.

    A count can look like a year, so bare digits are accepted only under a name for dates or in the first column.
    """
    if (at := given(header, "time", replace(hints, beside=True))) is not None:
        return at if may_be_date(cells[at]) else None
    taken = {folded(name) for name in (hints.id, hints.value, hints.topics, hints.author, *hints.group) if name}
    first = next((at for at, (name, text) in enumerate(zip(header, cells, strict=True)) if name or text), 0)
    ranked = []
    for at, (name, text) in enumerate(zip(map(folded, header), cells, strict=True)):
        rank = TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES)
        if name in taken or name in USUAL["id"]:
            continue
        sure = is_date(text)
        if sure or ((name in TIME_NAMES or (at == first and _is_compact(text))) and may_be_date(text)):
            ranked.append((min(rank, len(USUAL["time"])), not sure, name not in TIME_NAMES, at))
    return min(ranked)[-1] if ranked else None


def find_header(sheet: Sheet, hints: Hints) -> HeaderPosition:
    """Find the first table's header row and its column of dates, or raise `NoTableError`."""
    rows = [sheet.row(at) for at in range(min(len(sheet.lines), HEAD_ROWS))]
    if len(rows) < 2:
        raise NoTableError("There are no rows under a header.")
    across = without_numbers = None
    for at, (above, cells) in enumerate(pairwise(rows)):
        if across is None and runs_across(above, cells, hints):
            across = HeaderPosition(at, None)  # Unless it is a title such as "From,2024-01-01,2024-03-31" over a table.
        if across and not any(map(is_date, cells[:20])):
            continue
        if (time := time_column(above, cells, hints)) is None or is_date(above[time]):
            continue
        top = _header_row(rows[: at + 1], time, hints)
        if (time := time_column(rows[top], cells, hints)) is None:
            continue
        if not any(_without(rows[top], time)) and not (hints.posts and sheet.width == 1):  # Posts need only a date.
            continue
        # A line such as "Exported,2024-01-05" has a date too, but no values.
        if any(
            may_be_date(below[time]) and any(map(is_number, _without(below, time))) for below in rows[at + 1 : at + 3]
        ):
            return HeaderPosition(top, time)
        if folded(rows[top][time]) in TIME_NAMES or all(may_be_date(below[time]) for below in rows[at + 1 : at + 5]):
            without_numbers = without_numbers or HeaderPosition(top, time)
            if len(rows) > at + 2 and may_be_date(rows[at + 2][time]):
                break
    if found := across or without_numbers:
        return found
    raise _no_table(sheet, rows, hints)


def blocks_of(sheet: Sheet, hints: Hints, note: Note, report: ReportDates | None = None) -> list[Block]:
    """Find the tables of a sheet that has no undated ones. `report` is given if it is a section of a larger sheet."""
    top, time = find_header(sheet, hints)
    if time is None:
        return turned_tables(sheet, top, hints, note)
    codes, used = pd.factorize(sheet.codes[:, time])
    dated = np.array([may_be_date(text) for text in sheet.texts[used]])[codes]
    dated[: top + 1] = False
    others = np.flatnonzero(~dated)[top + 1 :]

    report = report or report_above(sheet, top)
    starts, left_out = [(top, title_above(sheet, top))], list(range(top))
    for run in np.split(others, np.flatnonzero(np.diff(others) > 1) + 1):
        rows, last = run.tolist(), starts[-1][0]
        if rows and rows[0] > last + 1 and _is_header(sheet, rows, last, time):
            *rows, header = rows
            titles = [row for row in rows if not is_sum(sheet.row(row))]
            title = title_above(sheet, header) if header - 1 in titles else ""
            if title or sheet.row(header) != sheet.row(last):
                starts.append((header, title))
            else:
                left_out.append(header)
        among_data = len(rows) == len(run) > 0 and last + 1 < rows[0] and rows[-1] + 1 < len(dated)
        for row in rows:
            if not among_data and _is_total(sheet, row, time, last, dated, report):
                note(f"Line {sheet.lines[row]} has no date, and is left out as the total of the rows.")
            elif not _is_remark(sheet.row(row), time, among_data):
                raise not_a_date(sheet.lines[row], sheet.row(row)[time], hints)
        left_out += rows

    note_left_out(sheet, sorted(left_out), note)
    ends = [row for row, _ in starts[1:]] + [len(dated)]
    return [
        replace(
            block_under(sheet.row(row), sheet.take(row + np.flatnonzero(dated[row:end])), time, title),
            report=report_above(sheet, row),
        )
        for (row, title), end in zip(starts, ends, strict=True)
    ]


def block_under(header: list[str], body: Sheet, time: int, title: str) -> Block:
    width = max(time, *(at for at, name in enumerate(header) if name)) + 1
    if len(beyond := np.flatnonzero(body.codes[:, width:].any(axis=1))):
        cells = np.flatnonzero(body.codes[beyond[0]])[-1] + 1
        advice = "; quote any cell that holds a comma" if body.separator == "," else ""
        raise HybridcastError(f"Line {body.lines[beyond[0]]} has {cells} cells, and the header only {width}{advice}.")
    return Block(header[:width], body, time, title)


def _without(cells: list[str], at: int) -> list[str]:
    return cells[:at] + cells[at + 1 :]


def _is_compact(text: str) -> bool:
    """Whether the digits are as long as 2024, 202412 or 20241230, unlike a count of days or seconds."""
    return len(text.partition(".")[0]) in (4, 6, 8)


def _header_row(above: list[list[str]], time: int, hints: Hints) -> int:
    """Find the header. It is usually right above the first date, but a row of units or a bad date may come between."""
    names = {*TIME_NAMES, folded(hints.time or "ds")}
    row, filled = len(above) - 1, [sum(map(bool, cells)) for cells in above]
    for at in range(row, max(-1, row - 20), -1):
        if folded(above[at][time]) in names and filled[at] >= max(2, filled[row]):
            return at
    while (
        row
        and (above[row][time] or is_sum(above[row][::-1]))
        and any(map(is_number, above[row]))
        and filled[row - 1] >= max(2, filled[row])
    ):
        row -= 1
    return row


def _is_header(sheet: Sheet, run: list[int], last: int, time: int) -> bool:
    """Whether the last of these undated rows heads another table."""
    row, cells = run[-1], sheet.row(run[-1])
    if row + 1 == len(sheet.lines) or not any(_without(cells, time)) or is_sum(cells):
        return False
    if cells == sheet.row(last) or folded(cells[time]) in TIME_NAMES:
        return True
    set_apart = len(run) > 1 or sheet.lines[row] > sheet.lines[row - 1] + 1
    named = all(name and not is_number(name) and not is_missing(name) for name in _without(cells, time)[:1])
    return named and not any(map(is_number, cells)) and (set_apart or cells[time] == sheet.row(last)[time] != "")


def _is_total(sheet: Sheet, row: int, time: int, header: int, dated: Bools, report: ReportDates | None) -> bool:
    """Whether a row of numbers without a date, at the top or the foot of a table, is its total.

    Google Analytics' always is, though users and rates do not add up. Any other must have the sum of some column.
    """
    cells = sheet.row(row)
    words = [cell for cell in cells if cell and not is_missing(cell) and not re.match(r"\W{0,2}\d", cell)]
    if cells[time] or not any(map(is_number, cells)) or not all(SUMS.fullmatch(folded(word)) for word in words):
        return False
    if words or (report and report.analytics):
        return True
    rows = header + np.flatnonzero(dated[header : row if row > header + 1 else None])
    for at in (at for at, cell in enumerate(cells) if is_number(cell) and len(rows) > 1):
        codes, counts = np.unique(sheet.codes[rows, at], return_counts=True)
        numbers = np.array([reading(text)[:2] for text in (cells[at], *sheet.texts[codes])], float)  # By either mark.
        sums = np.nansum(numbers[1:] * counts[:, None], axis=0)
        if (np.isclose(sums, numbers[0], rtol=1e-4, atol=0) & (sums != 0)).any():
            return True
    return False


def _is_remark(cells: list[str], time: int, among_data: bool) -> bool:
    """Whether an undated row is a title, a comment, a footer or a sum, rather than data whose date is wrong."""
    filled = list(filter(None, cells))
    if is_sum(cells) and (not cells[time] or cells[time] == filled[0]):
        return True
    if any(map(is_number, filled)) or re.match(r"\d(?![\d,.]* \D+$)", cells[time]):  # "52 rows" is no date.
        return False
    return filled[0].startswith(("#", "//")) or not among_data


def _no_table(sheet: Sheet, rows: list[list[str]], hints: Hints) -> HybridcastError:
    for at, cells in enumerate(rows[:-1]):
        if sum(map(bool, cells)) < 2:
            continue
        if any(map(is_date, cells)) and any(map(is_number, cells)):
            return NoTableError(f"Line {sheet.lines[at]}: the first line holds data, and must name the columns.")
        time = given(cells, "time", hints)
        if time is None:
            time = next((column for column, name in enumerate(cells) if folded(name) in TIME_NAMES), None)
        if time is not None:
            return NoTableError(str(not_a_date(sheet.lines[at + 1], rows[at + 1][time], hints)))
    if sheet.width == 1:
        return NoTableError(
            f"There is one column only. A table needs dates and values, or dates of posts and {option('posts', True)}."
        )
    return NoTableError(f"No column holds dates, such as 2024-12-30; name it with {option('time')}.")
