"""The file options that commands share, and the panel that they name."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hybridcast import remarks
from hybridcast.files.dataset import Dataset
from hybridcast.files.events import read_events
from hybridcast.files.formats.containers import STANDARD_INPUT
from hybridcast.files.formats.frames import Input
from hybridcast.files.hints import Hints, Note
from hybridcast.files.reader import about
from hybridcast_online.effects.occasions import parse_countries
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec, parse_bounds
from hybridcast_online.series.state import DEFAULT_SIGNAL
from hybridcast_online.series.zones import zone_named
from hybridcast_online.tables.event_table import Planned, planned_events
from hybridcast_online.tables.panel import Panel
from streams.settings import Settings

NO_TOTALS = "none"
Beside = str | tuple[str | None, Input]  # `[NAME=]FILE` as a flag gives it, or the two apart.


class Source(NamedTuple):
    file: Input | None
    signals: tuple[Beside, ...] = ()
    totals: tuple[Beside, ...] = ()
    id_column: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    group: str | None = None
    frequency: str | None = None
    timezone: str | None = None
    season: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    duplicates: str | None = None
    aggregate: str | None = None
    align: bool = False
    posts: bool = False
    fill: str | None = None
    year: int | None = None
    events: Input | None = None
    holidays: str | None = None
    bounds: str | None = None

    @property
    def attributes(self) -> tuple[str, ...]:
        """The attributes that --group names. They become the tags of the panel's series."""
        return tuple(dict.fromkeys(name.strip() for name in self.group.split(","))) if self.group else ()

    @property
    def inputs(self) -> list[Path]:
        beside = (_named(argument)[1] for argument in self.signals + self.total_files)
        return [path for path in (self.file, self.events, *beside) if isinstance(path, Path)]

    @property
    def total_files(self) -> tuple[Beside, ...]:
        return tuple(argument for argument in self.totals if argument != NO_TOTALS)

    def zone(self, settings: Settings) -> str | None:
        """The time zone of the flag, or else of the setting. Python may give a `ZoneInfo`, whose text is its name."""
        return settings.timezone if self.timezone is None else zone_named(str(self.timezone)).key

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

    def panel(self, settings: Settings, note: Note, onto: Grid | None = None, shares: bool = True) -> Panel:
        """Read the files, on their own grid or with their dates moved `onto` another of the same frequency.

        Without `shares`, totals are left out.
        """
        if self.file is None:
            raise HybridcastError("There is no data: give a DataFrame, a dated pandas Series or a path.")
        if self.inputs.count(STANDARD_INPUT) > 1:
            raise HybridcastError("Standard input can be only one of the files.")
        if self.aggregate and not self.frequency:
            raise HybridcastError("--aggregate applies only with a --frequency that is coarser than the rows.")
        if self.posts and self.duplicates and not (self.signals or self.total_files):
            raise HybridcastError("--duplicates does not apply with --posts, which adds up the rows of each period.")
        dataset = Dataset(
            self.file,
            self._hints(settings),
            note,
            default_frequency=settings.frequency,
            weekday=settings.weekday,
            mean=self.aggregate == "mean",
            align=self.align,
            onto=onto,
        )
        for name, path in map(_named, self.signals):
            dataset.add_signal(name or DEFAULT_SIGNAL, path)
        for name, path in map(_named, self.total_files):
            if name not in dataset.tables:
                raise HybridcastError(f"--total names the signal {quoted(name)}, and no --signal has that name.")
            if shares:
                dataset.add_totals(name, path)
        if self.aggregate and not dataset.aggregated:
            note(f"--aggregate changes nothing, since no rows are finer than a {self.frequency}.")

        panel = dataset.panel(shares)
        if not shares and (self.total_files or any("total" in table.rows for table in dataset.tables.values())):
            note("The totals are not used: groups add up raw values, since shares do not add up.")
        remarks.shares(panel, bool(self.total_files), note)
        remarks.idle_signals(panel, note)
        remarks.early_signals(panel, note)
        panel.events = self.planned(panel.grid, settings, note)
        remarks.idle_events(panel, note)
        return panel

    def planned(self, grid: Grid, settings: Settings, note: Note) -> Planned:
        """The events of --events, if it was given."""
        if self.events is None:
            return []
        table = read_events(self.events, self._hints(settings), note)
        with about(self.events):
            return planned_events(table, grid)

    def nothing_since(self, panel: Panel) -> HybridcastError:
        last = panel.grid.label(max(column.periods[-1] for column in panel.counts.values()))
        return HybridcastError(f"{self.file} has no periods from --since on; its last is {last}.")

    def spec(self, grid: Grid, settings: Settings, horizon: int | None = None) -> Spec:
        """Build the spec from the flags first, then the settings if they are for this frequency, then its defaults."""
        if grid.frequency != settings.frequency:
            spec = Spec.of(grid, horizon, self.season)
        else:
            spec = Spec.of(grid, horizon or settings.horizon, self.season or settings.season, settings.window)
        return self.with_planning(spec, settings.spec)

    def with_planning(self, spec: Spec, default: Spec) -> Spec:
        """`spec` with the holidays and the bounds of the flags, or else of `default`."""
        if self.holidays and (spec.grid.frequency not in ("day", "week") or spec.season == 1):
            raise HybridcastError("--holidays applies only to days and weeks that have a season.")
        holidays = parse_countries(self.holidays) if self.holidays else default.holidays
        return replace(spec, holidays=holidays, bounds=parse_bounds(self.bounds) if self.bounds else default.bounds)

    def check_deployed(self, deployed: Spec) -> None:
        """Refuse a flag that differs from the setting with which a deployment's workers run."""
        asked = self.with_planning(deployed, deployed)
        for name in "holidays", "bounds":
            if getattr(asked, name) != getattr(deployed, name):
                raise HybridcastError(f"A deployment takes its {name} from HYBRIDCAST_{name.upper()}, not --{name}.")

    def _hints(self, settings: Settings) -> Hints:
        return Hints(
            id=self.id_column,
            time=self.time_column,
            value=self.value_column,
            group=self.attributes,
            sheet=self.sheet,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            duplicates=self.duplicates,
            frequency=self.frequency,
            timezone=self.zone(settings),
            posts=self.posts,
            fill=self.fill,
            year=self.year,
            totals=NO_TOTALS not in self.totals,
            largest=settings.max_file_bytes,
        )


def check_same_hours(grid: Grid, deployed: Grid) -> None:
    """Refuse hours on another clock than a deployment's. Longer periods are dates, which are the same on any."""
    if grid.frequency == "hour" and grid.timezone != deployed.timezone:
        raise HybridcastError(
            f"The deployment's time zone is {deployed.timezone or 'unset'} (HYBRIDCAST_TIMEZONE), "
            f"not {grid.timezone or 'unset'}."
        )


def _named(argument: Beside) -> tuple[str | None, Input]:
    if not isinstance(argument, str):
        return argument
    name, _, path = argument.partition("=")
    return (name, Path(path)) if name and path and not Path(argument).exists() else (None, Path(argument))
