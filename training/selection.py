"""What tuning settles about a model before it is trained on all of the data: its members, weights and calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from hybridcast_online.bundles.bundle import NETWORK_FILE, TRAINED_ON_FILE, Bundle, TrainingRange, array_file
from hybridcast_online.models.calibration import MOST_STRETCH, WIDTHS_FILE
from hybridcast_online.models.correctors import blend
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL, LOCAL_MODELS
from hybridcast_online.models.registry import BUILT_IN_MODELS, DEFAULT_MODEL, usable_model
from hybridcast_online.series.spec import Spec
from training import registry
from training.base import Draft, Run
from training.validation import holdout
from training.validation.stretches import Stretch
from training.validation.tuning import Tuning

LEAST_WEIGHT = 0.35  # Of a second opinion.
PRIOR_HORIZONS = 3  # The built-in model counts for as much as a panel's success over this many horizons.
# The built-in model sizes each series' intervals from that series alone, so a panel may adjust them only this far.
MOST_BUILT_IN_STRETCH = 1.3


@dataclass(frozen=True)
class Selection:
    model: str
    note: str = ""
    correction_weight: float = 1.0
    members: Sequence[str] = ()
    panel_weight: float | None = None
    spread_factor: float = 1.0
    files: dict[str, bytes] = field(default_factory=dict)  # A blend's weights, and the intervals' widths.
    is_tuned: bool = False  # Whether any of this was chosen on data.

    def bundle(self, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Bundle:
        """Train the model on these stretches, and choose nothing more."""
        draft = self._draft(stretches, spec, run)
        notes = [*draft.notes, self.note] if self.note else draft.notes
        manifest = (
            draft._replace(correction_weight=self.correction_weight, notes=notes).bundle(self.model, spec).manifest
        )
        manifest = msgspec.structs.replace(manifest, spread_factor=self.spread_factor, panel_weight=self.panel_weight)
        if self.model in BUILT_IN_MODELS and not self.is_tuned:
            return Bundle.build(manifest, {})
        first = min(stretch.state.counts.start for stretch in stretches)
        last = max(stretch.last for stretch in stretches)
        manifest.training = TrainingRange(spec.grid.label(first), spec.grid.label(last), len(stretches))
        trained_on = {TRAINED_ON_FILE: holdout.trained_on_file(stretches, spec)}
        return Bundle.build(manifest, draft.files | self.files | trained_on)

    def _draft(self, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
        if self.model in BUILT_IN_MODELS:
            return Draft({}, local=self.model if self.model in LOCAL_MODELS else DEFAULT_LOCAL_MODEL)
        if self.model not in registry.MEMBERS:
            return registry.learn(self.model, stretches, spec, run)
        drafts = {name: registry.learn(name, stretches, spec, run) for name in self.members}
        files = {blend.member_file(name): member.bundle(name, spec).data for name, member in drafts.items()}
        signals = sorted({signal for member in drafts.values() for signal in member.signals})
        return Draft(files, signals=signals, members=self.members)


def untrained(name: str, spec: Spec, note: str = "") -> Selection:
    """The named built-in model, or the one that serves this spec in its place."""
    usable, caveat = usable_model(name, spec)
    return Selection(usable, " ".join(filter(None, [note, caveat])))


def select(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Selection:
    """Choose the model's weights and calibration on the latest periods.

    What held in some years need not hold in the next, so the model is first trained on the earlier periods and
    validated on the later ones.
    """
    if name in BUILT_IN_MODELS:
        return untrained(name, spec)
    early, late = holdout.for_tuning(stretches, spec, by_series=not registry.per_series(name))
    if not late and registry.selects_members(name):
        return untrained(DEFAULT_MODEL, spec, "Nothing is trained, since there is too little history to try it on.")
    if not late and (registry.has_weight_network(name) or not stretches):
        raise holdout.too_short(spec)
    if not late:
        return Selection(name)

    tuning = Tuning(late, spec, registry.base_model(name), run.progress)
    selection = replace(_weighted(name, early, tuning, spec, run), is_tuned=True)
    forecasts = tuning.forecasts(selection.bundle(early, spec, run))
    factors = tuning.widths(forecasts, MOST_STRETCH if selection.panel_weight is None else MOST_BUILT_IN_STRETCH)
    files = selection.files | {WIDTHS_FILE: array_file(factors)}
    return replace(selection, files=files, spread_factor=tuning.spread_factor(forecasts, factors))


def _weighted(name: str, early: Sequence[Stretch], tuning: Tuning, spec: Spec, run: Run) -> Selection:
    if not registry.has_weights(name):
        return Selection(name)
    if registry.selects_members(name) and not run.networks:
        return _blend_of(name, {}, "No network is trained, but the intervals are calibrated.", tuning, spec)
    names = registry.members(name)
    forecasts = [tuning.forecasts(registry.learn(member, early, spec, run).bundle(member, spec)) for member in names]
    if registry.has_weight_network(name):
        network = registry.learn_weight_network(name, tuning, forecasts, spec, run)
        return Selection(name, members=names, files={NETWORK_FILE: network})

    weights = tuning.best_weights(forecasts)
    if not registry.selects_members(name):
        if weights is None:  # The model was asked for by name, so it is not dropped for want of evidence.
            return Selection(name, "The correction is halved, since there is too little data to try it on.", 0.5)
        note = f"The correction is shrunk to {weights[0]:.0%}, which did best on the latest periods."
        return Selection(name, note if weights[0] < 1 else "", float(weights[0]))

    by_member = {} if weights is None else dict(zip(names, weights.tolist(), strict=True))
    taken = {member: weight for member, weight in by_member.items() if weight}
    shares = " and ".join(f"{weight:.0%} of {member}" for member, weight in taken.items())
    note = f"The latest periods favour {shares}." if taken else "No correction clearly helped on the latest periods."
    return _blend_of(name, taken, note, tuning, spec)


def _blend_of(name: str, taken: dict[str, float], note: str, tuning: Tuning, spec: Spec) -> Selection:
    """Blend the members that are `taken`, by their weights, behind the built-in network if that serves this spec."""
    blended = Selection(
        name, note, members=list(taken), files={blend.WEIGHTS_FILE: array_file(np.array([*taken.values()]))}
    )
    caveat = usable_model(DEFAULT_MODEL, spec)[1]
    if taken and spec.grid.frequency == "hour":  # Weeks of hours hold so many horizons that a panel teaches far more.
        caveat = caveat or f"What was learnt from these hours is served without {DEFAULT_MODEL}."
    if caveat is None:
        return _as_second_opinion(blended, tuning.horizons)
    if len(taken) > 1:
        return replace(blended, note=f"{caveat} {note}")
    only, weight = next(iter(taken.items()), (DEFAULT_LOCAL_MODEL, 1.0))
    return Selection(only, f"{caveat} {note}", weight)


def _as_second_opinion(blended: Selection, horizons: int) -> Selection:
    """Put the built-in model first. It moves further towards a blend that has helped over more horizons.

    The weight is not tuned: the series of a panel share one year's events, and tuning follows those too far.
    """
    if not blended.members:
        return replace(blended, panel_weight=LEAST_WEIGHT)
    weight = max(LEAST_WEIGHT, horizons / (horizons + PRIOR_HORIZONS))
    note = f"{blended.note} The forecast of {DEFAULT_MODEL} moves up to {weight:.0%} of the way to that."
    return replace(blended, note=note, panel_weight=weight)
