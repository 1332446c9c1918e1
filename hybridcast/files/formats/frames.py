"""Tables that are already in memory, from pandas or polars. They are read as a Parquet file of them would be."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from hybridcast.files.cells import Block, Sheet, typed_sheet, written
from hybridcast.files.formats import typed
from hybridcast.files.hints import Hints
from hybridcast.files.parsing.spellings import is_date
from hybridcast_online.errors import HybridcastError


class _Polars(Protocol):
    """A polars DataFrame or LazyFrame. Naming those would make polars a dependency."""

    def collect_schema(self) -> Any: ...


Data: TypeAlias = pd.DataFrame | pd.Series | _Polars | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Frame:
    """A table that stands in for a file. `name` is the argument that gave it, by which messages call it."""

    name: str
    table: pd.DataFrame

    def __str__(self) -> str:
        return self.name


Input = Path | Frame


def as_input(data: object, name: str) -> Input:
    """Take a path as it is, and any kind of table as a DataFrame whose index has become columns."""
    if isinstance(data, str | os.PathLike):
        return Path(os.fspath(data)).expanduser()
    if isinstance(data, pd.Series):
        if _only_numbers_rows(data.index):
            raise HybridcastError(f"{name}: A Series needs dates as its index.")
        data = data.to_frame("y" if data.name is None or data.name in data.index.names else data.name)
    elif hasattr(type(data), "collect_schema"):
        data = _from_polars(data)
    if not isinstance(data, pd.DataFrame):
        kind = "a Series without dates" if type(data).__name__ == "Series" else type(data).__name__
        raise HybridcastError(f"{name}: Expected a DataFrame, a dated pandas Series or a path, not {kind}.")
    table = data.set_axis(_headings(data.columns), axis="columns")
    if not _only_numbers_rows(table.index):
        table = _with_index_as_columns(table)
    for at, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.PeriodDtype):
            table.isetitem(at, column.dt.start_time.to_numpy())
    return Frame(name, _with_dates_down(table.reset_index(drop=True)))


def frame_sheet(frame: Frame) -> Sheet:
    """The table's cells. Its lines are the positions of its rows, counted from 0."""
    return typed_sheet([_plain(column) for _, column in frame.table.items()], np.arange(len(frame.table)))


def frame_block(frame: Frame, hints: Hints) -> Block:
    return typed.dated_block(list(frame.table.columns), frame_sheet(frame), hints)


def _from_polars(frame: Any) -> pd.DataFrame:
    """Convert column by column, since polars' own conversion needs pyarrow."""
    return pd.DataFrame({column.name: _from_polars_column(column) for column in frame.lazy().collect().get_columns()})


def _from_polars_column(column: Any) -> Any:
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def _only_numbers_rows(index: "pd.Index[Any]") -> bool:
    if index.dtype.kind not in "iu":
        return False
    return index.name is None or (index.name != "unique_id" and index.equals(pd.RangeIndex(len(index))))


def _headings(columns: "pd.Index[Any]") -> list[str]:
    """One text for each column. Of several levels, as a pivot makes, those that tell the columns apart are joined."""
    if isinstance(columns, pd.MultiIndex) and len(columns):
        pivoted = [names for names in columns if names[-1] != ""]  # The others were the index.
        telling = [at for at in range(columns.nlevels) if len({names[at] for names in pivoted}) > 1] or [-1]
        return [
            "/".join(_text(names[at]) for at in telling) if names[-1] != "" else _text(names[0]) for names in columns
        ]
    return [_text(name) for name in columns]


def _text(heading: object) -> str:
    return written(heading.start_time if isinstance(heading, pd.Period) else heading)


def _with_dates_down(table: pd.DataFrame) -> pd.DataFrame:
    """Make a long table of one that has a row for each series and a column for each date."""
    dates = [name for name in table.columns if is_date(name)]
    if len(dates) < 2 or 2 * len(dates) < table.shape[1] or {"ds", "y"} & set(table) or table.columns.has_duplicates:
        return table
    return table.melt(list(table.columns.difference(dates, sort=False)), dates, "ds", "y")


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    levels = {}
    for at, name in enumerate(table.index.names):
        level = table.index.get_level_values(at)
        if name is None and pd.api.types.infer_dtype(level) != "integer":
            are_dates = len(level) and is_date(_text(level[0]))
            levels["ds" if are_dates else "unique_id" if at == 0 else f"level_{at}"] = level
        elif name is not None:
            levels[str(name)] = level
    added = pd.DataFrame({name: level for name, level in levels.items() if name not in table.columns})
    return pd.concat([added, table.reset_index(drop=True)], axis="columns")


def _plain(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Numbers as numpy holds them, and as text whatever cannot be compared, such as a list."""
    if column.dtype.kind in "iuf":
        whole = column.dtype.kind != "f" and not column.hasnans
        return pd.Series(column.to_numpy(np.int64) if whole else column.to_numpy(np.float64, na_value=np.nan))
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.type is list:
        column = pd.Series(column.tolist(), dtype=object)
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith(("mixed", "unknown")):
        return column.map(lambda cell: cell if pd.api.types.is_scalar(cell) else _as_text(cell))
    return column


def _as_text(cell: object) -> str:
    return str(cell.tolist() if isinstance(cell, np.ndarray) else cell)  # numpy would shorten a long one.
