"""From histories to a bundle."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from hybridcast_online.bundles.bundle import NETWORK_FILE, TRAINED_ON_FILE, Bundle, TrainingRange, array_file
from hybridcast_online.models import blend
from hybridcast_online.models.calibration import WIDTHS_FILE
from hybridcast_online.models.local.registry import DEFAULT_LOCAL_MODEL, LOCAL_MODELS
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training import registry
from training.base import Draft, Run
from training.validation import holdout
from training.validation.replay import Stretch, score
from training.validation.tuning import Tuning

HOLDOUT_MODEL_FILE = "rehearsal.bundle"
MOST_SCORED = 3_000_000  # Origins times horizon.


@dataclass(frozen=True)
class Candidate:
    bundle: Bundle
    validation: list[Stretch]  # Data that the bundle's holdout model was not trained on, and that its scores come from.


def train(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Candidate:
    """Fit the named model as `fit` does, and record validation scores in its manifest.

    The scores are those of a holdout model, which is trained in the same way without the data that it is scored on.
    """
    split = holdout.split(stretches, spec, by_series=not registry.per_series(name))
    validation = holdout.thinned(split.validation, MOST_SCORED // spec.horizon)
    bundle = fit(name, stretches, spec, run)
    predictors, files = {DEFAULT_LOCAL_MODEL: Predictor(spec)}, bundle.files
    if (model := bundle.manifest.model) in LOCAL_MODELS:
        predictors[model] = Predictor(spec, model)
    else:
        holdout_model = _fit_model(name, split.train, spec, run)
        predictors[model], files = Predictor(spec, holdout_model), files | {HOLDOUT_MODEL_FILE: holdout_model.data}
    mases = {scored: score(predictor, validation, run.progress) for scored, predictor in predictors.items()}
    scores = {scored: mase for scored, mase in mases.items() if mase is not None}
    manifest = msgspec.structs.replace(bundle.manifest, scores=scores, validation=split.description)
    return Candidate(Bundle.build(manifest, files), validation)


def holdout_model_of(bundle: Bundle) -> Bundle:
    return Bundle.parse(bundle.files[HOLDOUT_MODEL_FILE]) if HOLDOUT_MODEL_FILE in bundle.files else bundle


def fit(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """Train the named model on all of the data, and add the seasonal structures if the data has a season."""
    bundle = _fit_model(name, stretches, spec, run)
    if name in LOCAL_MODELS or spec.season == 1:
        return bundle
    try:
        structures, weight = registry.learn_structures(stretches, spec, run)
    except holdout.ShortHistoryError:
        return bundle
    return Bundle.build(msgspec.structs.replace(bundle.manifest, borrowed_weight=weight), bundle.files | structures)


def _fit_model(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """Choose the model's weights and calibration on the latest periods, then train it on all of the data.

    What held in some years need not hold in the next, so the model is first trained on the earlier periods and
    validated on the later ones. That settles the weight of a correction, a blend's weights and the intervals' width.
    """
    if name in LOCAL_MODELS:
        return Draft({}, local=name).bundle(name, spec)
    if registry.needs_sampling(name):
        stretches = holdout.lowest_keys(stretches, spec)
    early, late = holdout.for_tuning(stretches, spec, by_series=not registry.per_series(name))
    if not late and registry.selects_members(name):
        return Draft({}, notes=[f"Nothing is trained. {holdout.too_short(spec)}"]).bundle(DEFAULT_LOCAL_MODEL, spec)
    if not late and (registry.has_weight_network(name) or not stretches):
        raise holdout.too_short(spec)

    selection, widths, spread_factor = _Selection(name), {}, 1.0
    if late:
        tuning = Tuning(late, spec, registry.base_model(name), run.progress)
        selection = _select(name, early, tuning, spec, run)
        forecasts = tuning.forecasts(selection.draft(early, spec, run).bundle(selection.model, spec))
        factors = tuning.widths(forecasts)
        widths[WIDTHS_FILE], spread_factor = array_file(factors), tuning.spread_factor(forecasts, factors)

    draft = selection.draft(stretches, spec, run)
    manifest = msgspec.structs.replace(draft.bundle(selection.model, spec).manifest, spread_factor=spread_factor)
    if selection.model in LOCAL_MODELS:
        return Bundle.build(manifest, widths)
    first, last = min(stretch.state.counts.start for stretch in stretches), max(stretch.last for stretch in stretches)
    training = TrainingRange(spec.grid.label(first), spec.grid.label(last), len(stretches))
    files = draft.files | widths | {TRAINED_ON_FILE: holdout.trained_on_file(stretches, spec)}
    return Bundle.build(msgspec.structs.replace(manifest, training=training), files)


@dataclass(frozen=True)
class _Selection:
    """The model to train, and the weights that validation chose for it."""

    model: str
    note: str = ""
    correction_weight: float = 1.0
    members: Sequence[str] = ()
    weights_file: tuple[str, bytes] | None = None  # The name and content of the file with a blend's weights.

    def draft(self, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
        notes = [self.note] if self.note else []
        if self.weights_file:
            drafts = {name: registry.learn(name, stretches, spec, run) for name in self.members}
            files = {blend.member_file(name): member.bundle(name, spec).data for name, member in drafts.items()}
            signals = sorted({signal for member in drafts.values() for signal in member.signals})
            return Draft(files | dict([self.weights_file]), signals=signals, members=self.members, notes=notes)
        draft = Draft({}) if self.model in LOCAL_MODELS else registry.learn(self.model, stretches, spec, run)
        return draft._replace(correction_weight=self.correction_weight, notes=[*draft.notes, *notes])


def _select(name: str, early: Sequence[Stretch], tuning: Tuning, spec: Spec, run: Run) -> _Selection:
    if not registry.has_weights(name):
        return _Selection(name)
    names = registry.members(name)
    forecasts = [tuning.forecasts(registry.learn(member, early, spec, run).bundle(member, spec)) for member in names]
    if registry.has_weight_network(name):
        network = registry.learn_weight_network(name, tuning, forecasts, spec, run)
        return _Selection(name, members=names, weights_file=(NETWORK_FILE, network))

    weights = tuning.best_weights(forecasts)
    if not registry.selects_members(name):
        if weights is None:  # The model was asked for by name, so it is not dropped for want of evidence.
            return _Selection(name, "The correction is halved, since there is too little data to try it on.", 0.5)
        note = f"The correction is shrunk to {weights[0]:.0%}, which did best on the latest periods."
        return _Selection(name, note if weights[0] < 1 else "", float(weights[0]))

    by_member = {} if weights is None else dict(zip(names, weights.tolist(), strict=True))
    taken = {member: weight for member, weight in by_member.items() if weight}
    if not taken:
        return _Selection(DEFAULT_LOCAL_MODEL, "No correction clearly helped on the latest periods.")
    note = f"The latest periods favour {' and '.join(f'{weight:.0%} of {member}' for member, weight in taken.items())}."
    if len(taken) == 1:
        ((only, weight),) = taken.items()
        return _Selection(only, note, weight)
    return _Selection(
        name, note, members=list(taken), weights_file=(blend.WEIGHTS_FILE, array_file(np.array([*taken.values()])))
    )
