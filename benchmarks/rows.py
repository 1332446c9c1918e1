"""Which models are scored on which data, with the published figures."""

from collections.abc import Sequence
from typing import NamedTuple


class Row(NamedTuple):
    model: str
    published: str = ""  # Of the set's first column.


class Set(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Row]


_FASHION = "MASE", "Trend accuracy", "Disrupting MASE", "80% cover", "95% cover"
_M4 = "OWA", "sMAPE", "MASE"
_WITHOUT_PUBLISHED = Set(("MASE", "80% cover", "95% cover"), [*map(Row, ("snaive", "harmonic", "pretrained", "auto"))])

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
            Row("hermes-ets", "0.790"),
            Row("auto", "Best: 0.741"),
        ],
    ),
    "fashion-signal": Set(
        _FASHION,
        [
            Row("hermes-tbats", "0.737"),
            Row("vqhmm", "On 10,000 series: 0.684"),
            Row("pretrained"),
            Row("auto", "Best: 0.737; trend accuracy 0.49"),
        ],
    ),
    "m4-weekly": Set(
        _M4,
        [
            Row("harmonic", "TBATS: 0.801"),
            Row("pretrained"),
            Row("esrnn", "Smyl's: 0.851; ESTransformer's authors': 1.10"),
            Row("estransformer", "1.23"),
            Row("auto", "Competition's best: 0.739; N-BEATS: 0.709; TiRex: 0.686"),
            Row("ensemble", "fforma-hermes: 0.732"),
        ],
    ),
    "m4-hourly": Set(
        _M4,
        [
            Row("harmonic"),
            Row("esrnn", "Smyl's: 0.440; ESTransformer's authors': 0.53"),
            Row("estransformer", "0.66"),
            Row("auto"),
        ],
    ),
    "ili": Set(("MSE", "MAE"), [Row("snaive"), Row("vqhmm", "1.985")]),
    "etth2": Set(("MSE", "MAE"), [Row("snaive"), Row("vqhmm", "0.271")]),
    "searches": _WITHOUT_PUBLISHED,
    "walmart": _WITHOUT_PUBLISHED,
}
