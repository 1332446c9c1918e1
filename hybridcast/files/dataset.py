"""Joining a file of counts with files of signals and totals into one panel."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np

from hybridcast.files.formats.frames import Input
from hybridcast.files.hints import Hints, Note
from hybridcast.files.layout.duplicates import aligned
from hybridcast.files.matching import named_as, shared_by, sharing, with_totals
from hybridcast.files.reader import about, read_file, said_of, shown
from hybridcast.files.table import FILE_ID, Table
from hybridcast_online.errors import HybridcastError, OptionsError, RejectionError, option, quoted, worded
from hybridcast_online.series.periods import WEEKDAYS, Grid
from hybridcast_online.tables.panel import Column, Panel, infer_grid
from hybridcast_online.tables.resampling import finer_grid, resampled
from hybridcast_online.tables.unfinished import Cutoff


class Dataset:
    """A file of counts, and the signals and totals that are added to it, all on the grid of the counts.

    The grid is inferred from the dates of the counts. `default_frequency` applies if no series has two dates, and
    `weekday` starts the weeks into which finer rows are aggregated. A grid given as `onto` replaces an inferred one of
    the same frequency, and each date then moves to its nearest period, as with --align.
    """

    def __init__(
        self,
        path: Input,
        hints: Hints,
        note: Note,
        *,
        default_frequency: str,
        weekday: str,
        onto: Grid | None = None,
    ) -> None:
        hints = replace(hints, align=hints.align or onto is not None, weekday=weekday)
        counts, signals, timezone = read_file(path, hints, note, find_zone=True)
        hints = replace(hints, timezone=timezone, id=None if hints.topics else hints.id)  # There it names posts.
        self._hints, self._note, self._mean = hints, note, hints.aggregate == "mean"
        with about(path):
            if hints.frequency and finer_grid(counts.rows, hints.frequency):
                first_day = weekday if hints.frequency == "week" else WEEKDAYS[0]
                grid = Grid(hints.frequency, first_day, timezone=hints.timezone)
            else:
                grid = infer_grid(counts.rows, hints.frequency, lambda: default_frequency, hints.timezone)
        self._grid = replace(onto, timezone=hints.timezone) if onto and onto.frequency == grid.frequency else grid
        self._cutoff = None if hints.through is None else Cutoff.of(hints.through, self._grid)
        if self._cutoff and self._mean:
            raise HybridcastError(f"{option('through')} is for running counts, not {option('aggregate', 'mean')}.")
        self.aggregated = False  # Whether any file had finer rows.
        self._resampled: set[Input] = set()  # The files whose gaps were noted as incomplete periods.
        self.tables: dict[str | None, Table] = {None: self._on_periods(counts, path)}  # Signals go by their names.
        self._paths: dict[str | None, Input] = {None: path}
        self._given = counts.rows if self._cutoff else None  # If they are finer, they show how the periods fill.
        for name, table in signals.items():
            self._match(name, table, path)

    def add_signal(self, name: str, path: Input) -> None:
        if name in self.tables:
            example = worded("--signal press=FILE", "signals={'press': ...}")
            raise HybridcastError(f"Two signals are named {quoted(name)}; name each, as in {example}.")
        hints = replace(self._hints, beside=True)
        if hints.topics:
            topics = frozenset(self.tables[None].keys[FILE_ID])
            hints = replace(hints, counted_topics=topics, weekday=self._grid.weekday)
        table, signals, _ = read_file(path, hints, self._note)
        if signals:
            if name not in signals:
                raise HybridcastError(f"{shown(path)} holds counts and signals, and no signal named {quoted(name)}.")
            self._note(f"{shown(path)}: Only the records of the signal {quoted(name)} are read.")
        signal = signals.get(name, table)
        if not self._share(name, signal, path):
            self._match(name, signal, path)

    def add_totals(self, name: str | None, path: Input) -> None:
        if "total" in self.tables[name].rows:
            whose = "The counts have" if name is None else f"The signal {quoted(name)} has"
            raise HybridcastError(
                f"{whose} totals already; add {worded('--total none', 'totals=False')} for those of {path} "
                f"to replace them."
            )
        hints = replace(self._hints, beside=True, totals=True, fill=None, topics=None)
        totals, signals, _ = read_file(path, hints, self._note)
        if signals or "total" in totals.rows:
            raise HybridcastError(
                f"{shown(path)} has other values beside its totals; {worded('--total', 'totals=')} takes totals alone."
            )
        totals = self._on_periods(totals, path)
        with about(path), self._on_grid(totals):
            self.tables[name] = with_totals(self.tables[name], totals, self._grid)

    def panel(self, shares: bool) -> Panel:
        columns = {}
        for name, table in self.tables.items():
            path = self._paths[name]
            rows = table.rows if shares else table.rows.drop(columns="total", errors="ignore")
            with about(path), self._on_grid(table):
                columns[name] = Panel.from_frames(rows, None, self._grid).counts
            if path not in self._resampled:
                _note_gaps(columns[name], self._grid, path, self._note)
        signals = {name: by_series for name, by_series in columns.items() if name is not None}
        panel = Panel(self._grid, columns[None], signals, self.tables[None].tags)
        if self._cutoff is None or self._given is None:
            return panel
        with about(self._paths[None]):
            finer = finer_grid(self._given, self._grid.frequency) if self._hints.frequency else None
            return self._cutoff.split(panel, self._cutoff.running_sums(self._given, finer) if finer else {})

    @contextmanager
    def _on_grid(self, table: Table) -> Iterator[None]:
        """Add the flag that would fix it to the error for a date that is off the grid."""
        try:
            yield
        except RejectionError as error:
            if error.reason != "off_grid":
                raise
            frequency = self._grid.frequency
            if finer_grid(table.rows, frequency):
                cause = f"{error} {option('frequency', frequency)} sums finer rows."
                raise OptionsError(cause, {"frequency": frequency}) from None
            cause, needs = (
                f"{error} {option('align', True)} moves each date to the nearest {frequency}",
                {"align": True},
            )
            try:
                aligned(table.rows, self._grid, self._hints, lambda _: None)
            except OptionsError as later:
                posts = f" {option('posts', True)} counts rows that are posts." * (frequency == "hour")
                raise OptionsError(f"{cause}. After that, {later}{posts}", needs | later.options) from None
            raise OptionsError(f"{cause}.", needs) from None

    def _share(self, name: str, signal: Table, path: Input) -> bool:
        """Store a signal whose series each apply to a whole group of the counts. Return False for any other."""
        counts = self.tables[None]
        if sharing(counts, signal) is None:
            return False
        signal = self._on_periods(signal, path)
        if (shared := sharing(counts, signal)) is None:  # Aggregating left nothing of the series that matched.
            return False
        self.tables[name], self._paths[name] = shared_by(counts, signal, shared.sources), path
        reached = f"{len(self.tables[name].keys):,} of the {len(counts.keys):,} series of the counts"
        if shared.attributes:
            message = f"Each series applies to those of its {' and '.join(shared.attributes)}: {reached}."
        else:
            message = f"Its one series, {quoted(signal.keys.index[0])}, applies to every series of the counts."
        if len(unused := signal.keys.index.delete(np.unique(shared.sources[shared.sources >= 0]))):
            message += f" It has {len(unused):,}, such as {quoted(unused[0])}, that apply to none."
        self._note(f"{shown(path)}: {message}")
        return True

    def _match(self, name: str, signal: Table, path: Input) -> None:
        """Store a signal under the ids of the counts. Refuse it if none of its series matches."""
        counts, file = self.tables[None], shown(self._paths[None])
        table = named_as(counts, signal)
        strays = table.keys.index.difference(counts.keys.index, sort=False)
        if len(strays) == len(table.keys):
            raise HybridcastError(
                f"No series of {shown(path)} has the name of one in {file}: "
                f"it has {quoted(strays[0])}, and the counts have {quoted(counts.keys.index[0])}."
            )
        if len(strays):
            self._note(f"{shown(path)}: {len(strays)} series, such as {quoted(strays[0])}, are not in {file}.")
        if len(table.keys) == 1 < len(counts.keys) and path != self._paths[None]:
            self._note(
                f"{shown(path)}: Its one series applies only to {quoted(table.keys.index[0])}, whose name it has; "
                "under another name it would apply to every series."
            )
        self.tables[name], self._paths[name] = self._on_periods(table, path), path

    def _on_periods(self, table: Table, path: Input) -> Table:
        """Aggregate the table to the grid if its rows are finer than the frequency that was asked for, or align it."""
        rows, hints = table.rows, self._hints

        def note(message: str) -> None:
            self._note(said_of(path, message))

        with about(path):
            if finer := finer_grid(rows, hints.frequency) if hints.frequency else None:
                rows = self._cutoff.counted(rows, finer, note) if self._cutoff else rows
                rows = resampled(rows, finer, self._grid, self._mean, note, self._cutoff.last if self._cutoff else None)
                self._resampled.add(path)
            elif hints.align:
                rows = aligned(rows, self._grid, hints, note)
        self.aggregated |= bool(finer) or table.from_minutes
        return table if rows is table.rows else table._replace(rows=rows).trimmed()


def _note_gaps(columns: dict[str, Column], grid: Grid, path: Input, note: Note) -> None:
    """Note how many periods inside the series have no row."""

    @cache
    def count_between(first: int, last: int) -> int:
        return len(grid.occurring(first, last + 1)) if grid.has_zoned_hours else last + 1 - first

    lacking = {
        series: count_between(int(column.periods[0]), int(column.periods[-1])) - len(column.periods)
        for series, column in columns.items()
    }
    if missed := sum(lacking.values()):
        series = next(series for series, missing in lacking.items() if missing)
        first = grid.label(*_first_gap(columns[series], grid))
        note(
            f"{shown(path)}: {grid.frequency.capitalize()}s without a row are missing, not zero: {missed:,}, "
            f"such as {first} in {quoted(series)}. If the export leaves out its zeros, give {option('fill', 'zero')}."
        )


def _first_gap(column: Column, grid: Grid) -> tuple[int, bool]:
    """The first period inside a series that has no row, and whether it is the second occurrence that has none."""
    rows = set(zip(column.periods.tolist(), column.all_folds.tolist(), strict=True))
    return next(place for at in count(min(rows)[0]) for place in grid.occurring(at, at + 1) if place not in rows)
