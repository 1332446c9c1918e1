"""Writing a table as CSV that is safe to open in a spreadsheet."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hybridcast.files.hints import Display, Note, no_display
from hybridcast_online.errors import quoted
from hybridcast_online.series.spec import Spec
from hybridcast_online.tables.csv_text import is_formula, text_cell

_ROWS = 50_000


def csv_parts(table: pd.DataFrame, spec: Spec, note: Note, progress: Display = no_display) -> Iterator[bytes]:
    """Yield the table as chunks of CSV.

    Each distinct name and date is formatted once, and each row in one operation. That is several times as fast as
    `to_csv`.
    """
    columns, formats, risky = [], [], list[str]()
    for _, column in table.items():
        is_whole = column.dtype.kind == "f" and not column.hasnans
        formats.append("%.10g" if is_whole else "%s")
        if is_whole:
            columns.append(column.to_numpy())
        elif column.dtype.kind == "f":
            columns.append(column.map("{:.10g}".format, na_action="ignore").astype(object).fillna("").to_numpy())
        elif column.dtype.kind == "b":
            columns.append(np.where(column, "true", "false"))
        else:
            codes, distinct = pd.factorize(column)
            texts = _dates(pd.DatetimeIndex(distinct), spec) if column.dtype.kind == "M" else distinct
            columns.append(np.array([_cell(text, risky) for text in texts], object)[codes])
    header = ",".join(_cell(name, risky) for name in table.columns)
    if risky:
        note(f"{len(risky)} names, such as {quoted(risky[0])}, start like a formula and get an apostrophe.")

    yield f"{header}\n".encode()
    line = ",".join(formats) + "\n"
    with (progress if len(table) > _ROWS else no_display)() as tasks:
        advanced = tasks("Writing", len(table))
        for at in range(0, len(table), _ROWS):
            rows = zip(*(column[at : at + _ROWS].tolist() for column in columns), strict=True)
            yield "".join([line % row for row in rows]).encode()
            advanced(min(_ROWS, len(table) - at))


def _dates(dates: pd.DatetimeIndex, spec: Spec) -> list[str]:
    if dates.tz:
        return [date.isoformat(" ") for date in dates]
    return dates.strftime("%Y-%m-%d %H:%M:%S" if spec.grid.frequency == "hour" else "%Y-%m-%d").tolist()


def _cell(text: str, risky: list[str]) -> str:
    """Quote a cell as needed. Text that a spreadsheet would run as a formula gets an apostrophe and joins `risky`."""
    if is_formula(text):
        risky.append(text)
    return text_cell(text)
