"""The file options that commands share, and the panel that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hybridcast import remarks
from hybridcast.cli.console import note
from hybridcast_online.errors import HybridcastError, RejectionError, quoted
from hybridcast_online.files import Hints, Table, read_file
from hybridcast_online.files.formats.containers import STANDARD_INPUT
from hybridcast_online.files.matching import named_as, with_totals
from hybridcast_online.files.reader import shown
from hybridcast_online.series.periods import WEEKDAYS, Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import DEFAULT_SIGNAL
from hybridcast_online.tables.panel import Panel, infer_grid
from hybridcast_online.tables.resampling import finer_grid, resampled
from streams.settings import Settings

_NO_TOTALS = "none"


class Source(NamedTuple):
    file: Path | None
    signals: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    id_column: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    group: str | None = None
    frequency: str | None = None
    season: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    duplicates: str | None = None
    aggregate: str | None = None
    align: bool = False

    @property
    def attributes(self) -> tuple[str, ...]:
        """Those that --group names, which are the tags of the panel's series."""
        return tuple(dict.fromkeys(name.strip() for name in self.group.split(","))) if self.group else ()

    @property
    def inputs(self) -> list[Path]:
        return [path for path in (self.file, *(_named(own)[1] for own in self.signals + self.total_files)) if path]

    @property
    def total_files(self) -> tuple[str, ...]:
        return tuple(own for own in self.totals if own != _NO_TOTALS)

    def check_unused(self) -> None:
        """Refuse the options that describe a file when there is none."""
        for name, value in self._asdict().items():
            if value:
                flag = {"signals": "signal", "totals": "total"}.get(name, name.removesuffix("_column"))
                raise HybridcastError(f"--{flag.replace('_', '-')} applies only with a FILE.")

    def check_output(self, output: Path, flag: str = "--output") -> None:
        """Refuse, before any long work, an output path that cannot be written or that is one of the inputs."""
        if output.is_dir() or not output.parent.is_dir():
            cause = "it is a folder" if output.is_dir() else "its folder does not exist"
            raise HybridcastError(f"Cannot write {output}: {cause}.")
        if output.resolve() in [path.resolve() for path in self.inputs if path != STANDARD_INPUT]:
            raise HybridcastError(f"{output} is an input, and {flag} would overwrite it.")

    def panel(self, settings: Settings, onto: Grid | None = None, shares: bool = True) -> Panel:
        """Read the files, on their own grid or with their dates moved `onto` another of the same frequency.

        Without `shares`, totals are left out.
        """
        assert self.file is not None
        if self.inputs.count(STANDARD_INPUT) > 1:
            raise HybridcastError("Standard input can be only one of the files.")
        if self.aggregate and not self.frequency:
            raise HybridcastError("--aggregate applies only with a --frequency that is coarser than the rows.")
        files = _Files(self, settings, self.file, onto)
        for name, path in map(_named, self.signals):
            files.add_signal(name or DEFAULT_SIGNAL, path)
        for name, path in map(_named, self.total_files):
            if name not in files.tables:
                raise HybridcastError(f"--total names the signal {quoted(name)}, and no --signal has that name.")
            if shares:
                files.add_totals(name, path)
        if self.aggregate and not files.aggregated:
            note(f"--aggregate changes nothing, since no rows are finer than a {self.frequency}.")

        panel = files.panel(shares)
        if not shares and (self.total_files or any("total" in table.rows for table in files.tables.values())):
            note("The totals are not used: groups add up raw values, since shares do not add up.")
        remarks.shares(panel, bool(self.total_files))
        remarks.idle_signals(panel)
        return panel

    def spec(self, grid: Grid, settings: Settings, horizon: int | None = None) -> Spec:
        """Flags, then the settings if they are for this frequency, then the frequency's defaults."""
        if grid.frequency != settings.frequency:
            return Spec.of(grid, horizon, self.season)
        return Spec.of(grid, horizon or settings.horizon, self.season or settings.season, settings.window)


class _Files:
    """The tables of a command, all on the grid of its counts."""

    def __init__(self, source: Source, settings: Settings, path: Path, onto: Grid | None) -> None:
        self._source, self._align = source, source.align or onto is not None
        self._hints = Hints(
            id=source.id_column,
            time=source.time_column,
            value=source.value_column,
            group=source.attributes,
            sheet=source.sheet,
            encoding=source.encoding,
            decimal=source.decimal,
            date_order=source.date_order,
            duplicates=source.duplicates,
            frequency=source.frequency,
            totals=_NO_TOTALS not in source.totals,
            largest=settings.max_file_bytes,
        )
        counts, signals = read_file(path, self._hints, note)
        with _about(path):
            if source.frequency and finer_grid(counts.rows, source.frequency):
                grid = Grid(source.frequency, settings.weekday if source.frequency == "week" else WEEKDAYS[0])
            else:
                grid = infer_grid(counts.rows, source.frequency, lambda: settings.frequency)
        self._grid = onto if onto and onto.frequency == grid.frequency else grid
        self.aggregated: set[Path] = set()
        self.tables: dict[str | None, Table] = {None: self._aggregated(counts, path)}  # Signals go by their names.
        self._paths: dict[str | None, Path] = {None: path}
        for name, table in signals.items():
            self._match(name, table, path)

    def add_signal(self, name: str, path: Path) -> None:
        if name in self.tables:
            raise HybridcastError(f"Two signals are named {quoted(name)}; name each, as in --signal press=FILE.")
        table, signals = read_file(path, replace(self._hints, beside=True), note)
        if signals:
            if name not in signals:
                raise HybridcastError(f"{shown(path)} holds counts and signals, and no signal named {quoted(name)}.")
            note(f"{shown(path)}: Only the records of the signal {quoted(name)} are read.")
        self._match(name, signals.get(name, table), path)

    def add_totals(self, name: str | None, path: Path) -> None:
        if "total" in self.tables[name].rows:
            whose = "The counts have" if name is None else f"The signal {quoted(name)} has"
            raise HybridcastError(f"{whose} totals already; add --total none for those of {path} to replace them.")
        totals, signals = read_file(path, replace(self._hints, beside=True, totals=True), note)
        if signals or "total" in totals.rows:
            raise HybridcastError(f"{shown(path)} has other values beside its totals; --total takes totals alone.")
        totals = self._aggregated(totals, path)
        with _about(path), self._on_grid(totals):
            self.tables[name] = with_totals(self.tables[name], totals, self._grid, self._align)

    def panel(self, shares: bool) -> Panel:
        columns = {}
        for name, table in self.tables.items():
            path = self._paths[name]
            rows = table.rows if shares else table.rows.drop(columns="total", errors="ignore")
            with _about(path), self._on_grid(table):
                columns[name] = Panel.from_frames(rows, None, self._grid, self._align).counts
            if path not in self.aggregated:
                remarks.gaps(columns[name], self._grid, path)
        signals = {name: own for name, own in columns.items() if name is not None}
        return Panel(self._grid, columns[None], signals, self.tables[None].tags)

    @contextmanager
    def _on_grid(self, table: Table) -> Iterator[None]:
        """Names the flag that puts a stray date on the grid."""
        try:
            yield
        except RejectionError as error:
            if error.reason != "off_grid":
                raise
            frequency = self._grid.frequency
            if finer_grid(table.rows, frequency):
                raise HybridcastError(f"{error} --frequency {frequency} sums finer rows.") from None
            raise HybridcastError(f"{error} --align moves each date to the nearest {frequency}.") from None

    def _match(self, name: str, signal: Table, path: Path) -> None:
        counts, file = self.tables[None], shown(self._paths[None])
        table = named_as(counts, signal)
        strays = table.keys.index.difference(counts.keys.index, sort=False)
        if len(strays) == len(table.keys):
            raise HybridcastError(
                f"No series of {shown(path)} has the name of one in {file}: "
                f"it has {quoted(strays[0])}, and the counts have {quoted(counts.keys.index[0])}."
            )
        if len(strays):
            note(f"{shown(path)}: {len(strays)} series, such as {quoted(strays[0])}, are not in {file}.")
        self.tables[name], self._paths[name] = self._aggregated(table, path), path

    def _aggregated(self, table: Table, path: Path) -> Table:
        with _about(path):
            if not self._source.frequency or not (own := finer_grid(table.rows, self._source.frequency)):
                return table
            self.aggregated.add(path)
            mean = self._source.aggregate == "mean"
            rows = resampled(table.rows, own, self._grid, mean, lambda message: note(f"{shown(path)}: {message}"))
        return table._replace(rows=rows).trimmed()


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except HybridcastError as error:
        raise HybridcastError(f"{shown(path)}: {error}") from None


def _named(argument: str) -> tuple[str | None, Path]:
    name, _, path = argument.partition("=")
    return (name, Path(path)) if name and path and not Path(argument).exists() else (None, Path(argument))
