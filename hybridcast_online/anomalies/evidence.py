"""How the anomaly pass turns evidence into probabilities. Evidence counts standard deviations of a series' noise."""

from typing import NamedTuple

from hybridcast_online.series.spec import Spec

WANDER = 0.04  # Real series stray by about this much on the log scale, however little noise they show.
FAINTEST = 2.0  # With less evidence, nothing is an episode.
CREDIBLE = (2.5, 4.0)  # An episode's probability rises from 0 to 1 between these amounts of evidence.
LASTING = (3, 5)  # A jump that holds turns into a step between these numbers of values,
LASTING_HOURS = (9, 12)  # or of hours, since an outage often takes a working day.
BEYOND = 2.0  # Evidence is at most this many times the part of it that no other explanation covers.


class Spans(NamedTuple):
    """In values, since gaps are skipped."""

    memory: int  # A year, within limits. A burst or a dip lasts half of it at most.
    noise: int  # Over which a series' noise is measured.
    lasting: tuple[int, int]

    @classmethod
    def of(cls, spec: Spec) -> "Spans":
        memory = min(max(spec.year, 12), 365)
        return cls(memory, max(2 * memory, 52), LASTING_HOURS if spec.grid.frequency == "hour" else LASTING)
