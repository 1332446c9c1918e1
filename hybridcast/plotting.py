"""`forecast --plot`: the dashboard's picture of each series, as a file."""

from collections.abc import Sequence
from pathlib import Path

from hybridcast import extras
from hybridcast.source import Source
from hybridcast_online.arrays import Floats
from hybridcast_online.bundles import archive
from hybridcast_online.chart_data import ChartData, picture
from hybridcast_online.effects.view import adjusted
from hybridcast_online.errors import HybridcastError
from hybridcast_online.growth import outlooks
from hybridcast_online.hierarchy.members import Nodes
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.state import SeriesState
from streams.dashboard.assets import standalone_page

MOST_SERIES = {".html": 200, ".png": 12, ".svg": 12, ".pdf": 12}
_BATCH = 1000


def check_plot(path: Path, source: Source, output: Path | None) -> None:
    """Refuse, before any long work, a file that cannot be drawn or written. `output` is where the table goes."""
    if path.suffix.lower() not in MOST_SERIES:
        raise HybridcastError(f"Cannot draw {path}: its name must end in one of {', '.join(MOST_SERIES)}.")
    source.check_output(path, "--plot")
    if output and output.resolve() == path.resolve():
        raise HybridcastError(f"--output and --plot both name {path}.")
    if path.suffix.lower() != ".html":
        extras.require(f"Unlike .html, a {path.suffix} plot", "train")


def plot(path: Path, predictor: Predictor, states: Sequence[SeriesState], horizon: int) -> str:
    """Draw the series in order of growth, or both ends of that order if there are too many.

    Return a sentence that says what was drawn.
    """
    ranked, unranked = _by_growth(predictor, states)
    most, count = MOST_SERIES[path.suffix.lower()], len(ranked) + len(unranked)
    if not count:
        raise HybridcastError(f"Cannot draw {path}: no series has a value.")
    if len(ranked) > most:
        shown = ranked[: most // 2] + ranked[-most // 2 :]
        summary = f"the {most // 2} highest and the {most // 2} lowest of {count:,} series by expected growth"
    else:
        shown = (ranked + unranked)[:most]
        summary = f"{len(shown)} of {count:,} series" if count > most else f"{count} series"
    return _draw(path, [picture(predictor, state, horizon) for state in shown], summary, predictor.model)


def plot_groups(path: Path, predictor: Predictor, nodes: Nodes, bands: Floats, horizon: int) -> str:
    """Draw the groups with their reconciled `bands`, from the total down. Return a sentence as `plot` does."""
    shown = nodes.states[: MOST_SERIES[path.suffix.lower()]]
    pictures = [picture(predictor, state, horizon, node_bands) for state, node_bands in zip(shown, bands, strict=False)]
    summary = f"the first {len(shown)} of " * (len(shown) < len(bands)) + f"{len(bands):,} groups"
    return _draw(path, pictures, summary, predictor.model)


def _draw(path: Path, pictures: list[ChartData], summary: str, model: str) -> str:
    suffix, caption = path.suffix.lower(), f"{summary[0].upper()}{summary[1:]}, forecast by {model}"
    if suffix == ".html":
        archive.write_file(path, standalone_page(path.stem, caption, pictures).encode(errors="replace"))
    else:
        from hybridcast.chart_image import render_charts  # matplotlib is an extra.

        archive.write_file(path, render_charts(caption, pictures, suffix[1:]))
    return f"Drew {summary} in {path}."


def _by_growth(predictor: Predictor, states: Sequence[SeriesState]) -> tuple[list[SeriesState], list[SeriesState]]:
    """Return the series that have a growth, highest first, and then the other series that have a value."""
    ready = [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    growths: list[tuple[float, SeriesState]] = []
    unranked = []
    for at in range(0, len(ready), _BATCH):
        batch, origins = zip(*ready[at : at + _BATCH], strict=True)
        forecasts, plain = predictor.forecast(batch, origins), [adjusted(state, predictor.spec) for state in batch]
        views = outlooks(plain, origins, forecasts.underlying or forecasts, predictor.spec)
        for state, outlook in zip(batch, views, strict=True):
            if outlook:
                growths.append((outlook.growth, state))
            else:
                unranked.append(state)
    return [state for _, state in sorted(growths, key=lambda pair: -pair[0])], unranked
