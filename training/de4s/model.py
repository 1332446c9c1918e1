"""`de4s` as a model, and its structures for the bundle of any other."""

from collections.abc import Sequence

from hybridcast_online.bundles.bundle import array_file
from hybridcast_online.models.papers.de4s.structures import STRUCTURES_FILE
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run
from training.de4s.estimation import estimate_structures
from training.validation.holdout import ShortHistoryError
from training.validation.stretches import Stretch


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    if (table := estimate_structures(stretches, spec, run.progress)) is None:
        raise ShortHistoryError(
            f"{name} needs a series with {spec.season} periods in a row that vary, of which four fifths have values "
            "that are not negative."
        )
    return Draft({STRUCTURES_FILE: array_file(table)})
