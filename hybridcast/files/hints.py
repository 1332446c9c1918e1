"""What the user says about a file, and the callback through which the reader reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hybridcast_online.errors import quoted

Note = Callable[[str], None]  # Receives a sentence about anything that was left out or inferred.


@dataclass(frozen=True)
class Hints:
    """The user's options for reading a file. Each field but the last two is a flag, and None means to infer it."""

    id: str | None = None
    time: str | None = None
    value: str | None = None
    group: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma".
    date_order: str | None = None  # "dmy", "mdy" or "ymd".
    duplicates: str | None = None  # "sum", "mean" or "last".
    frequency: str | None = None
    timezone: str | None = None
    posts: bool = False  # Whether each row is a post, to be counted.
    fill: str | None = None  # "zero".
    year: int | None = None  # Of the earliest date, where the dates have none.
    align: bool = False
    totals: bool = True  # Whether a column named so holds totals.
    beside: bool = False  # For a signal or total file, which need not have the columns or the sheet that are named.
    largest: int = 1024**3  # Bytes, of the file and of what it unpacks to.


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(map(quoted, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")
