"""A backtest's scores as tables of text, for a terminal or a page."""

from training.backtests.levels import LevelScores
from training.backtests.scores import SUBSETS, TRENDS, Scores

Table = list[list[str]]  # The first row holds the headings.

_COLUMNS = {
    "MASE": ("mase", ".3f"),
    "sMAPE": ("smape", ".3f"),
    "OWA": ("owa", ".3f"),
    "RMSE": ("rmse", ".4g"),
    "scaled pinball": ("scaled_pinball", ".3f"),
    "80% cover": ("coverage_80", ".3f"),
    "95% cover": ("coverage_95", ".3f"),
    "trend accuracy": ("trend_accuracy", ".2f"),
}


def tables(scores: dict[str, Scores]) -> dict[str, Table]:
    """Return the tables of a backtest, by title."""
    overall = [
        [name, *(_cell(getattr(model_scores, key), form) for key, form in _COLUMNS.values())]
        for name, model_scores in scores.items()
    ]
    subsets = [
        [name, *(_cell(model_scores.subsets[subset], ".3f") for subset in SUBSETS)]
        for name, model_scores in scores.items()
    ]
    found = {"Scores": [["model", *_COLUMNS], *overall], "MASE by subset": [["model", *SUBSETS], *subsets]}
    for name, model_scores in scores.items():
        if model_scores.trend_accuracy is not None:
            rows = [[f"was {actual}", *map(str, model_scores.confusion[actual].values())] for actual in TRENDS]
            found[f"Trends forecast by {name}"] = [["", *TRENDS], *rows]
    return found


def level_tables(scores: LevelScores) -> dict[str, Table]:
    """Return the tables of a hierarchy, by title. Each has a row for each level and a column for each method."""
    found = {}
    for model, methods in next(iter(scores.values())).items():
        for title in "MASE", "RMSE", "80% cover":
            key, form = _COLUMNS[title]
            rows = [
                [level, *(_cell(getattr(method_scores, key), form) for method_scores in models[model].values())]
                for level, models in scores.items()
            ]
            found[f"{title} of {model} by level"] = [["level", *methods], *rows]
    return found


def aligned(table: Table) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table]


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
