"""Which models are scored on which data, with the published figures and the project's targets."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple


class Target(NamedTuple):
    column: str
    most: float = inf
    least: float = -inf
    relative_to: str = ""  # An earlier row, as SET/MODEL, whose figure this one is divided by.

    def holds(self, value: float) -> bool:
        return self.least <= value <= self.most

    def describe(self) -> str:
        what = f"{self.column} over {self.relative_to}" if self.relative_to else self.column
        if self.least == -inf:
            return f"{what} ≤ {self.most}"
        return f"{what} ≥ {self.least}" if self.most == inf else f"{what} {self.least} to {self.most}"


class Row(NamedTuple):
    model: str
    published: str = ""  # Of the set's first column.
    targets: Sequence[Target] = ()


class Set(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Row]


_FASHION = "MASE", "Trend accuracy", "Disrupting MASE", "80% cover", "95% cover"
_M4 = "OWA", "sMAPE", "MASE"


def _against_baselines(name: str) -> Set:
    targets = [Target("MASE", 1, relative_to=f"{name}/snaive"), Target("MASE", 1.01, relative_to=f"{name}/harmonic")]
    rows = [Row("snaive"), Row("harmonic"), Row("pretrained"), Row("auto", "", targets)]
    return Set(("MASE", "80% cover", "95% cover"), rows)


SETS = {
    "fashion": Set(
        _FASHION,
        [
            Row("snaive", "0.876"),
            Row("harmonic"),
            Row("pretrained"),
            Row("theta", "0.822"),
            Row("sarima", "0.814"),
            Row("ets", "0.786"),
            Row("tbats", "0.745"),
            Row("stl", "0.742"),
            Row("hermes-ets", "0.790", [Target("MASE", 0.79)]),
            Row("auto", "Best: 0.741", [Target("MASE", 0.705)]),
        ],
    ),
    "fashion-signal": Set(
        _FASHION,
        [
            Row("hermes-tbats", "0.737", [Target("MASE", 0.745)]),
            Row("vqhmm", "On 10,000 series: 0.684", [Target("MASE", 0.73)]),
            Row("pretrained", "", [Target("MASE", 0.68)]),
            Row(
                "auto",
                "Best: 0.737; trend accuracy 0.49",
                [
                    Target("MASE", 0.67),
                    Target("Trend accuracy", least=0.52),
                    Target("Disrupting MASE", 0.92, relative_to="fashion/auto"),
                    Target("80% cover", 0.84, 0.76),
                    Target("95% cover", 0.98, 0.92),
                ],
            ),
        ],
    ),
    "m4-weekly": Set(
        _M4,
        [
            Row("harmonic", "TBATS: 0.801"),
            Row("pretrained"),
            Row("esrnn", "Smyl's: 0.851; ESTransformer's authors': 1.10", [Target("OWA", 0.9)]),
            Row("estransformer", "1.23", [Target("OWA", 0.9)]),
            Row("auto", "Competition's best: 0.739; N-BEATS: 0.709; TiRex: 0.686", [Target("OWA", 0.68)]),
            Row("ensemble", "fforma-hermes: 0.732", [Target("OWA", 0.732)]),
        ],
    ),
    "m4-hourly": Set(
        _M4,
        [
            Row("harmonic"),
            Row("esrnn", "Smyl's: 0.440; ESTransformer's authors': 0.53", [Target("OWA", 0.53)]),
            Row("estransformer", "0.66", [Target("OWA", 0.66)]),
            Row("auto"),
        ],
    ),
    "ili": Set(("MSE", "MAE"), [Row("snaive"), Row("vqhmm", "1.985", [Target("MSE", 2.183)])]),
    "etth2": Set(("MSE", "MAE"), [Row("snaive"), Row("vqhmm", "0.271", [Target("MSE", 0.298)])]),
    "searches": _against_baselines("searches"),
    "walmart": _against_baselines("walmart"),
}
