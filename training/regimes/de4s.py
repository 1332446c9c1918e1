"""`de4s` as a model, and its structures for the bundle of any other."""

from collections.abc import Sequence

from hybridcast_online.bundle import array_file
from hybridcast_online.regimes.structures import STRUCTURES_FILE
from hybridcast_online.spec import Spec
from training.holdout import ShortHistoryError
from training.recipe import Draft, Run
from training.regimes.estimation import estimate
from training.replay import Stretch


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    if (table := estimate(stretches, spec, run.progress)) is None:
        raise ShortHistoryError(
            f"{name} needs a series with {spec.season} periods in a row that vary, of which four fifths have values "
            "that are not negative."
        )
    return Draft({STRUCTURES_FILE: array_file(table)})
