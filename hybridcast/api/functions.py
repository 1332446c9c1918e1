"""The public functions. docs/python.md is their reference."""

from datetime import date
from pathlib import Path
from typing import Unpack

import pandas as pd

from hybridcast import grouping, learning
from hybridcast.api.arguments import (
    WARNINGS,
    Bounds,
    File,
    Names,
    Signals,
    date_text,
    joined,
    model_and_bundle,
    path_of,
    public,
    source_of,
)
from hybridcast.api.given_forecasts import given_charts, is_forecast_table
from hybridcast.api.results import BacktestTable, Effects, Plot, TrainedModel
from hybridcast.csv_output import csv_parts
from hybridcast.file_options import Reading
from hybridcast.files.formats.frames import Data, as_input
from hybridcast.files.warning import warn
from hybridcast.jobs import forecast as forecasting
from hybridcast.jobs.alerts import AlertReplay
from hybridcast.jobs.backtest import score
from hybridcast.jobs.train import Training
from hybridcast.jobs.trends import as_text, rank
from hybridcast.model_choice import ModelChoice
from hybridcast.plotting import MOST_SERIES, check_plot, draw, most_series
from hybridcast.source import Source
from hybridcast_online.bundles import archive
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.tables.alert_table import alert_table
from hybridcast_online.tables.effect_table import effect_rows
from hybridcast_online.tables.value_table import value_table
from streams.settings import load_settings
from training import registry


@public
def read(
    path: Data, *, group: Names | None = None, frequency: str | None = None, **reading: Unpack[Reading]
) -> pd.DataFrame:
    """Read an export, or tidy a table, as `unique_id, ds, y`. Any totals, and each column of `group`, follow.

    >>> import hybridcast, pathlib
    >>> _ = pathlib.Path("export.csv").write_text("Woche;Stiefel\\n23.12.2024;1,5\\n30.12.2024;2,5\\n")
    >>> hybridcast.read("export.csv", date_order="dmy")
      unique_id         ds    y
    0   Stiefel 2024-12-23  1.5
    1   Stiefel 2024-12-30  2.5

    Every other function takes these arguments too. By default each is inferred.

    Args:
        path: A file; a long or wide table, or one of `ds, y`, from pandas or polars; or a Series indexed by date.
        group: The columns that identify a series, such as `["market", "category"]`.
        frequency: `hour`, `day`, `week`, `month`, `quarter` or `year`. Finer rows are summed, or by `aggregate="mean"`.
        id, time, value: The columns of the series' names, the dates and the values.
        posts: Whether each row is a post. The rows of each period are counted, or their `value` is summed.
        topics: The column of each post's topics, as lists, delimited names or text with hashtags. Each is a series.
        author, influencers, shares: With `topics`: the column of authors, or `"none"`; the followers above which an
            account is an influencer; and whether topics are taken as shares of all posts.
        fill: `"zero"`, for an export that leaves out its rows of zero.
        totals: The totals that the values are shares of, or False to take no column as totals.
        timezone: Where days and hours begin, such as `"Europe/Berlin"`. A time without an offset is then in UTC.
        through: The time up to which the data has been counted; a date includes its day. Its period is unfinished.
        year, sheet, encoding, decimal, date_order, duplicates, align, keep_strays: As the flags of the same names.

    Raises:
        HybridcastError: For data or arguments that cannot be used. What was inferred or left out comes as a warning.
    """
    source = source_of(path, reading, group, frequency)
    panel = source.panel(load_settings(), warn)
    if panel.signals:
        warn(f"{source.file}: Its signals are left out; give the file itself as the data to use them.")
    return value_table(panel, source.attributes)


@public
def forecast(
    data: Data,
    *,
    horizon: int | None = None,
    model: str | Bundle | None = None,
    bundle: File | Bundle | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    reconcile: str | None = None,
    output: File | None = None,
    plot: File | None = None,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Forecast each series from its newest value on, with 80% and 95% intervals, as `hybridcast forecast` does.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> table = hybridcast.forecast(pd.DataFrame({"ds": weeks, "y": 40}), horizon=2, model="pretrained")
    >>> table[["unique_id", "ds", "forecast"]].round({"forecast": 6})
      unique_id         ds  forecast
    0         y 2025-01-27      40.0
    1         y 2025-02-03      40.0

    Args:
        data: Anything that `read` takes, whose arguments apply here too.
        horizon: Periods to forecast. The default is a year of days, weeks or months.
        model: A model's name, or what `train` returned. The default, `auto`, trains on the data; `pretrained` does not.
        bundle: The path of a trained model, instead of `model`.
        signals: Series that run ahead of the data, in any of its forms. A dict names several.
        events: Past and planned events: a table or a file with `ds` and `name`, or Prophet's table of holidays.
        holidays: Countries whose public holidays may matter too, such as `"US,FR"`.
        bounds: The least and the greatest forecast, such as `(0, 100)`.
        group: The columns of a hierarchy. Every level is forecast, and they add up by the method `reconcile`.
        season: Periods in a season, or 1 for none.
        output, plot: Also write the table as CSV, and the charts as .html, .png, .svg or .pdf.
        device, seed: Of any training.

    Returns:
        `unique_id, ds, forecast, forecast-lo-80, forecast-hi-80, forecast-lo-95, forecast-hi-95`, and last
        `expected`, which is the column to add up.
        `attrs["effects"]` lists the holidays and events that were found to matter, as `Forecaster.effects` does.
    """
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    table_file, plot_file = _files(source, output, plot)
    choice = ModelChoice(*model_and_bundle(model, bundle), device, seed, WARNINGS)
    done = forecasting.forecast(load_settings(), source, choice, horizon, reconcile, WARNINGS)
    if table_file:
        archive.write_file(table_file, b"".join(csv_parts(done.table, done.predictor.spec, warn)))
    if plot_file:
        draw(plot_file, done.charts(most_series(plot_file)))
    done.table.attrs["effects"] = Effects(effect_rows(done.states, done.predictor.spec))
    return done.table


@public
def trends(
    data: Data,
    *,
    since: str | date | None = None,
    sort: str = "score",
    horizon: int | None = None,
    model: str | Bundle | None = None,
    bundle: File | Bundle | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    false_alarms: float | None = None,
    min_volume: float | None = None,
    output: File | None = None,
    plot: File | None = None,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Rank the series by what is rising and will last, with their stages and open alerts, as `hybridcast trends` does.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> posts = pd.DataFrame({"clogs": range(260, 100, -1), "boots": range(100, 260)}, index=weeks)
    >>> hybridcast.trends(posts)[["unique_id", "stage", "growth_so_far"]].round(2)
      unique_id      stage  growth_so_far
    0     boots   emerging           0.29
    1     clogs  declining          -0.29

    Args:
        since: Look for open alerts from this date on. By default the latest periods are looked at: 26 for weeks.
        sort: `score`, `growth`, `growth_so_far` or `stage`.
        model: As in `forecast`, but the default is `pretrained`.
        group: Columns that identify the series. They become columns of the result.
        false_alarms, min_volume: As in `alerts`. The other arguments are those of `forecast`.

    Returns:
        `unique_id, stage, growth_so_far, growth, p_increasing, p_decreasing, peak, active, as_of, momentum, p_lasting,
        volume, score`, as in the forecast record. `active` has the kinds of the open alerts with spaces between.
    """
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    table_file, plot_file = _files(source, output, plot)
    choice = ModelChoice(*model_and_bundle(model, bundle), device, seed, WARNINGS, default=DEFAULT_MODEL)
    settings = load_settings(false_alarms=false_alarms, min_volume=min_volume)
    ranking = rank(settings, source, choice, horizon, date_text(since), WARNINGS, sort)
    table, spec = ranking.table, ranking.predictor.spec
    if table_file:
        archive.write_file(table_file, b"".join(csv_parts(as_text(table, spec), spec, warn)))
    if plot_file:
        draw(plot_file, ranking.charts(most_series(plot_file)))
    return table


@public
def alerts(
    data: Data,
    *,
    since: str | date | None = None,
    model: str | Bundle | None = None,
    bundle: File | Bundle | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    false_alarms: float | None = None,
    min_volume: float | None = None,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """The alerts that the stream would have raised on the data, oldest first, as `hybridcast alerts` gives them.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> posts = pd.Series([40, 42, 41] * 53 + [400], weeks, name="boots")
    >>> hybridcast.alerts(posts, since="2025-01-01", model="pretrained")[["series", "kind", "period"]]
      series   kind     period
    0  boots  spike 2025-01-20

    Args:
        since: Earlier periods are history: they raise nothing, and are all that a model learns from.
        model: As in `forecast`. Without `since` nothing is trained, and the default is `pretrained`.
        group: Columns that identify the series. They become the alerts' tags.
        false_alarms: The false alerts of each kind to accept per series and year; 0.25 by default.
        min_volume: A series whose mean is below this raises nothing. The other arguments are those of `forecast`.

    Returns:
        The fields of the alert record: `v, id, series, tags, kind, period, onset, direction, magnitude, probability,
        message, model, bundle`.
    """
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    settings = load_settings(false_alarms=false_alarms, min_volume=min_volume)
    replay = AlertReplay(settings, source, *model_and_bundle(model, bundle), date_text(since), device, seed, WARNINGS)
    return alert_table([alert for raised in replay for alert in raised], replay.grid)


@public
def backtest(
    data: Data,
    *,
    models: Names | None = None,
    model: Names | None = None,
    horizon: int | None = None,
    windows: int = 1,
    lag: int | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    reconcile: str | None = None,
    report: File | None = None,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> BacktestTable:
    """Score models on the latest periods, training each on what came before, as `hybridcast backtest` does.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> scores = hybridcast.backtest(pd.Series(range(100, 260), weeks), models=["snaive", "harmonic"])
    >>> scores.winner
    'harmonic'
    >>> scores.set_index("model").loc["snaive", ["relative_mae", "mase"]].round(2).to_dict()
    {'relative_mae': 1.0, 'mase': 1.0}

    Args:
        models: The names of the models: by default `snaive`, `harmonic`, `pretrained` and `auto`. `model` is the same.
        horizon: The periods in a window. The default is that of `forecast`, or less if the history is short.
        windows: How many of the latest horizons to score. More of them make the verdict surer.
        lag: Of the scale of MASE; by default the season.
        report: Also write an HTML page with tables and plots. The other arguments are those of `forecast`.

    Returns:
        A DataFrame with a row for each `model`. Its `verdict` says which won, by how much, and whether that is luck.
    """
    if models is not None and model is not None:
        raise HybridcastError("Give models= or model=, not both.")
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    names, page = joined(model if models is None else models, "models"), path_of(report, "report")
    found = score(load_settings(), source, names, horizon, reconcile, windows, lag, page, device, seed, WARNINGS)
    return BacktestTable.of(found)


@public
def train(
    data: Data | None = None,
    *,
    model: str | None = None,
    horizon: int | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    output: File | None = None,
    publish: bool = False,
    refusal_ok: bool = False,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> TrainedModel:
    """Train a model, as `hybridcast train` does, to give to the other functions or to a `Forecaster`.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> posts = pd.Series(range(100, 260), weeks)
    >>> trained = hybridcast.train(posts, model="de4s", horizon=13)
    >>> len(hybridcast.forecast(posts, model=trained))
    13

    Args:
        data: As in `forecast`. Without it, the histories in the deployment's Redis are learnt from.
        model: The model's name; `auto` by default.
        output: Also write the bundle to this file.
        publish: Hand the bundle to the deployment's workers if it passes the gate, and otherwise raise an error.
        refusal_ok: With `publish`, only warn of a refusal. The other arguments are those of `forecast`.

    Returns:
        The bundle, with its `id`, its `summary` and `scores` on the latest periods, and `save(path)`.
    """
    if refusal_ok and not publish:
        raise HybridcastError("refusal_ok=True needs publish=True, since only that can be refused.")
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    name, file, sentences = model or registry.AUTO, path_of(output, "output"), list[str]()
    training = Training(load_settings(), source, name, horizon, file, publish, device, seed, WARNINGS)
    training.check()
    try:
        bundle = training.run(sentences.append)
    except learning.RefusalError as refusal:
        if not refusal_ok or refusal.bundle is None:
            raise
        warn(str(refusal))
        bundle, sentences = refusal.bundle, [*sentences, str(refusal)]
    return TrainedModel(bundle.id, bundle.manifest, bundle.files, bundle.data, " ".join(sentences))


@public
def plot(
    data: Data,
    forecasts: Data | None = None,
    *,
    series: Names | None = None,
    output: File | None = None,
    horizon: int | None = None,
    model: str | Bundle | None = None,
    bundle: File | Bundle | None = None,
    signals: Signals | None = None,
    events: Data | None = None,
    holidays: Names | None = None,
    bounds: Bounds | None = None,
    group: Names | None = None,
    frequency: str | None = None,
    season: int | None = None,
    reconcile: str | None = None,
    device: str = "auto",
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Plot:
    """Draw each series with its forecast, as `hybridcast forecast --plot` does. A notebook shows the result.

    >>> import hybridcast, pandas as pd
    >>> weeks = pd.date_range("2022-01-03", periods=160, freq="W-MON")
    >>> posts = pd.DataFrame({"clogs": range(260, 100, -1), "boots": range(100, 260)}, index=weeks)
    >>> charts = hybridcast.plot(posts, model="pretrained")
    >>> charts.series
    ['boots', 'clogs']
    >>> charts.save("forecasts.html")

    Args:
        forecasts: A table from `forecast` to draw. Without one, the data is forecast here, with the same arguments.
        series: The ids of the series to draw, in order. By default they go by expected growth, 12 at most.
        output: Also write the charts to this file: .png, .svg, .pdf, or .html, which takes up to 200 series.

    Returns:
        The charts, with the ids of their `series`, and `save(path)`.
    """
    source = source_of(data, reading, group, frequency, signals, events, holidays, bounds, season)
    if is_forecast_table(source.file):
        raise HybridcastError("The history comes first, and then its forecast: plot(data, forecasts).")
    _, file = _files(source, None, output)
    names = None if series is None else [str(name) for name in ([series] if pd.api.types.is_scalar(series) else series)]
    most, settings = most_series(file) if file else MOST_SERIES[".html" if names else ".png"], load_settings()
    if forecasts is None:
        choice = ModelChoice(*model_and_bundle(model, bundle), device, seed, WARNINGS)
        charts = forecasting.forecast(settings, source, choice, horizon, reconcile, WARNINGS).charts(most, names)
    elif any([horizon, model, bundle, events is not None, holidays, bounds, reconcile, seed, device != "auto"]):
        raise HybridcastError("forecasts= is drawn as it is, so leave out the arguments that would make a forecast.")
    else:
        panel = source.panel(settings, warn, shares=not group)
        spec = source.spec(panel.grid, settings)
        states = grouping.nodes(panel.whole(), source, spec, warn).states if group else panel.whole()
        charts = given_charts(as_input(forecasts, "forecasts"), states, spec, most, names)
    if file:
        draw(file, charts)
    return Plot(charts, source)


def _files(source: Source, output: File | None, plot: File | None) -> tuple[Path | None, Path | None]:
    """The paths of a table and a plot. One that cannot be written is refused before any long work."""
    table_file, plot_file = path_of(output, "output"), path_of(plot, "plot")
    if table_file:
        source.check_output(table_file)
    if plot_file:
        check_plot(plot_file, source, table_file)
    return table_file, plot_file
