"""From histories to a bundle."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from hybridcast_online.arrays import Floats, observed_mean
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training import registry
from training.base import Run
from training.selection import select, untrained
from training.validation import holdout
from training.validation.stretches import Stretch, series_mases

HOLDOUT_MODEL_FILE = "rehearsal.bundle"


@dataclass(frozen=True)
class Candidate:
    bundle: Bundle
    validation: list[Stretch]  # The latest periods, which the bundle's holdout model was neither trained nor tuned on.
    mases: Floats  # (stretches,): of the holdout model there
    built_in_mases: Floats  # (stretches,): of what serves with no bundle


def fit(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """Tune the named model on the latest periods, and train it on all of the data."""
    sample = _sampled(name, stretches, spec)
    bundle = select(name, sample, spec, run).bundle(sample, spec, run)
    return bundle if name in BUILT_IN_MODELS else _with_structures(bundle, stretches, spec, run)


def train(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Candidate:
    """Make a bundle for the gate to judge, with validation scores in its manifest.

    The model is tuned and trained without the latest periods, and that holdout model is scored on them. The bundle is
    the same model, with the same weights and calibration, trained again on all of the data.
    """
    split = holdout.split(stretches, spec, by_series=not registry.per_series(name))
    validation = holdout.for_scoring(split.validation, spec)
    earlier = _sampled(name, split.train, spec)
    selection = select(name, earlier, spec, run)
    holdout_model = selection.bundle(earlier, spec, run)
    bundle = selection.bundle(_sampled(name, stretches, spec), spec, run)
    if name not in BUILT_IN_MODELS:
        bundle = _with_structures(bundle, stretches, spec, run)

    built_in = Predictor(spec, DEFAULT_MODEL)
    rivals = {DEFAULT_LOCAL_MODEL: Predictor(spec), built_in.model: built_in}
    mases = {rival: series_mases(predictor, validation, run.progress) for rival, predictor in rivals.items()}
    built_in_mases = mases[built_in.model]
    mases[selection.model] = series_mases(Predictor(spec, holdout_model), validation, run.progress)
    scores = {model: float(observed_mean(values)) for model, values in mases.items() if not np.isnan(values).all()}
    manifest = msgspec.structs.replace(bundle.manifest, scores=scores, validation=split.description)
    files = bundle.files | ({HOLDOUT_MODEL_FILE: holdout_model.data} if holdout_model.files else {})
    return Candidate(Bundle.build(manifest, files), validation, mases[selection.model], built_in_mases)


def holdout_model_of(bundle: Bundle) -> Bundle:
    return Bundle.parse(bundle.files[HOLDOUT_MODEL_FILE]) if HOLDOUT_MODEL_FILE in bundle.files else bundle


def built_in_bundle(beside: Bundle, spec: Spec) -> Bundle:
    """The model that serves with no training, with the seasonal structures of `beside`, so that regimes go on."""
    selection = untrained(DEFAULT_MODEL, spec, "It replaces a bundle that had become clearly worse.")
    return Bundle.build(selection.bundle([], spec, Run()).manifest, registry.structures_of(beside))


def _sampled(name: str, stretches: Sequence[Stretch], spec: Spec) -> Sequence[Stretch]:
    return holdout.lowest_keys(stretches, spec) if registry.needs_sampling(name) else stretches


def _with_structures(bundle: Bundle, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """Add the seasonal structures, if the data has a season and is long enough to show it."""
    if spec.season == 1:
        return bundle
    try:
        structures, weight = registry.learn_structures(stretches, spec, run)
    except holdout.ShortHistoryError:
        return bundle
    return Bundle.build(msgspec.structs.replace(bundle.manifest, borrowed_weight=weight), bundle.files | structures)
