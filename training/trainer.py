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
from training.de4s import cold_start
from training.validation import holdout
from training.validation.replay import Stretch, score
from training.validation.tuning import Tuning

HOLDOUT_MODEL_FILE = "rehearsal.bundle"
MOST_SCORED = 3_000_000  # Origins times horizon.


@dataclass(frozen=True)
class Candidate:
    bundle: Bundle
    validation: list[Stretch]  # Data that the bundle's rehearsal was not trained on, and that its scores come from.


def train(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Candidate:
    """`fit`, with scores. They are those of a rehearsal: the same training, without the data that it is scored on."""
    split = holdout.split(stretches, spec, by_series=not registry.per_series(name))
    validation = holdout.thinned(split.validation, MOST_SCORED // spec.horizon)
    bundle = fit(name, stretches, spec, run)
    predictors, files = {DEFAULT_LOCAL_MODEL: Predictor(spec)}, bundle.files
    if (model := bundle.manifest.model) in LOCAL_MODELS:
        predictors[model] = Predictor(spec, model)
    else:
        rehearsal = _fit_model(name, split.train, spec, run)
        predictors[model], files = Predictor(spec, rehearsal), files | {HOLDOUT_MODEL_FILE: rehearsal.data}
    scores = {own: value for own, p in predictors.items() if (value := score(p, validation, run.progress)) is not None}
    manifest = msgspec.structs.replace(bundle.manifest, scores=scores, validation=split.description)
    return Candidate(Bundle.build(manifest, files), validation)


def holdout_model_of(bundle: Bundle) -> Bundle:
    return Bundle.parse(bundle.files[HOLDOUT_MODEL_FILE]) if HOLDOUT_MODEL_FILE in bundle.files else bundle


def fit(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """The named model and the seasonal structures beside it, trained on all of the data."""
    bundle = _fit_model(name, stretches, spec, run)
    if name in LOCAL_MODELS or spec.season == 1:
        return bundle
    try:
        structures = registry.learn(registry.DE4S, stretches, spec, run).files
    except holdout.ShortHistoryError:
        return bundle
    key = "cold start", spec, registry.fingerprint(stretches)
    share = run.once(key, lambda: cold_start.best_weight(*holdout.for_tuning(stretches, spec, by_series=False), spec))
    return Bundle.build(msgspec.structs.replace(bundle.manifest, borrowed_weight=share), bundle.files | structures)


def _fit_model(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
    """What held in some years need not hold in the next. So the model is first trained on the earlier periods and tried
    on the later. That settles how much of a correction to take, a blend's weights, and the width of the intervals.
    """
    if name in LOCAL_MODELS:
        return Draft({}, local=name).bundle(name, spec)
    if name != registry.DE4S and not registry.per_series(name):
        stretches = holdout.lowest_keys(stretches, spec)
    early, late = holdout.for_tuning(stretches, spec, by_series=not registry.per_series(name))
    if not late and (name == registry.ENSEMBLE or not stretches) and name != registry.AUTO:
        raise holdout.too_short(spec)
    if not late and name == registry.AUTO:
        return Draft({}, notes=[f"Nothing is trained. {holdout.too_short(spec)}"]).bundle(DEFAULT_LOCAL_MODEL, spec)

    choice, widths, spread_factor = _Choice(name), {}, 1.0
    if late:
        local = name.removeprefix("hermes-")
        trial = Tuning(late, spec, local if local in LOCAL_MODELS else DEFAULT_LOCAL_MODEL, run.progress)
        choice = _choose(name, early, trial, spec, run)
        tried = trial.forecasts(choice.draft(early, spec, run).bundle(choice.model, spec))
        factors = trial.widths(tried)
        widths[WIDTHS_FILE], spread_factor = array_file(factors), trial.spread_factor(tried, factors)

    draft = choice.draft(stretches, spec, run)
    manifest = msgspec.structs.replace(draft.bundle(choice.model, spec).manifest, spread_factor=spread_factor)
    if choice.model in LOCAL_MODELS:
        return Bundle.build(manifest, widths)
    first, last = min(own.state.counts.start for own in stretches), max(own.last for own in stretches)
    training = TrainingRange(spec.grid.label(first), spec.grid.label(last), len(stretches))
    files = draft.files | widths | {TRAINED_ON_FILE: holdout.trained_on_file(stretches, spec)}
    return Bundle.build(msgspec.structs.replace(manifest, training=training), files)


@dataclass(frozen=True)
class _Choice:
    """What a trial has settled."""

    model: str
    note: str = ""
    share: float = 1.0  # Of the correction.
    members: Sequence[str] = ()
    weights: tuple[str, bytes] | None = None  # A blend's file of them.

    def draft(self, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
        notes = [self.note] if self.note else []
        if self.weights:
            drafts = {name: registry.learn(name, stretches, spec, run) for name in self.members}
            files = {blend.member_file(name): own.bundle(name, spec).data for name, own in drafts.items()}
            signals = sorted({signal for own in drafts.values() for signal in own.signals})
            return Draft(files | dict([self.weights]), signals=signals, members=self.members, notes=notes)
        draft = Draft({}) if self.model in LOCAL_MODELS else registry.learn(self.model, stretches, spec, run)
        return draft._replace(correction_weight=self.share, notes=[*draft.notes, *notes])


def _choose(name: str, early: Sequence[Stretch], trial: Tuning, spec: Spec, run: Run) -> _Choice:
    if name in registry.RECIPES and not registry.RECIPES[name].corrects:
        return _Choice(name)
    names = registry.MEMBERS.get(name, (name,))
    tried = [trial.forecasts(registry.learn(own, early, spec, run).bundle(own, spec)) for own in names]
    if name == registry.ENSEMBLE:
        from training.networks.fforma import learn_weights

        by_visit = zip(trial.visits, zip(*tried, strict=True), strict=True)
        traits = np.concatenate([blend.series_traits(visit.batch, members, spec) for visit, members in by_visit])
        network = learn_weights(traits, trial.moves(tried), trial.errors, trial.series, run)
        return _Choice(name, members=names, weights=(NETWORK_FILE, network))

    shares = trial.best_weights(tried)
    if name != registry.AUTO:
        if shares is None:  # The model was asked for by name, so it is not dropped for want of evidence.
            return _Choice(name, "The correction is halved, since there is too little data to try it on.", 0.5)
        note = f"The correction is shrunk to {shares[0]:.0%}, which did best on the latest periods."
        return _Choice(name, note if shares[0] < 1 else "", float(shares[0]))

    taken = {} if shares is None else {own: share for own, share in zip(names, shares.tolist(), strict=True) if share}
    if not taken:
        return _Choice(DEFAULT_LOCAL_MODEL, "No correction clearly helped on the latest periods.")
    note = f"The latest periods favour {' and '.join(f'{share:.0%} of {own}' for own, share in taken.items())}."
    if len(taken) == 1:
        ((only, share),) = taken.items()
        return _Choice(only, note, share)
    return _Choice(
        name, note, members=list(taken), weights=(blend.WEIGHTS_FILE, array_file(np.array([*taken.values()])))
    )
