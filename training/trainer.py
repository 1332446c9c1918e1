"""From histories to a bundle."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from hybridcast_online.bundle import CORRECTOR_FILE, TRAINED_ON_FILE, Bundle, Manifest, TrainingRange
from hybridcast_online.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.spec import Spec
from training import holdout
from training.examples import collect
from training.replay import Progress, Stretch, score, silent

MOST_SIGNALS = 8


@dataclass(frozen=True)
class Run:
    """How to train, and whom to tell."""

    device: str = "auto"
    seed: int = 0
    progress: Progress = silent


@dataclass(frozen=True)
class Candidate:
    bundle: Bundle
    validation: list[Stretch]  # Data that the bundle was not trained on, and that its scores come from.


Parts = tuple[Manifest, dict[str, bytes]]


def train(model: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Candidate:
    """Train the named model on part of the data, and score it and the default local model on the rest."""
    split = holdout.split(stretches, spec)
    manifest = _manifest(model, spec)
    files: dict[str, bytes] = {}
    if model in TRAINED_MODELS:
        manifest, files = TRAINED_MODELS[model](manifest, split.train, spec, run)
        files[TRAINED_ON_FILE] = holdout.trained_on_file(split.train, spec)
        first, last = min(s.state.counts.start for s in split.train), max(s.last for s in split.train)
        manifest.training = TrainingRange(spec.grid.label(first), spec.grid.label(last), len(split.train))

    predictors = {DEFAULT_LOCAL_MODEL: Predictor(spec), model: Predictor(spec, Bundle.build(manifest, files))}
    scores = {name: score(predictor, split.validation, run.progress) for name, predictor in predictors.items()}
    manifest.scores = {name: value for name, value in scores.items() if value is not None}
    manifest.validation = split.description
    return Candidate(Bundle.build(manifest, files), split.validation)


def local_bundle(model: str, spec: Spec) -> Bundle:
    return Bundle.build(_manifest(model, spec), {})


def _manifest(model: str, spec: Spec) -> Manifest:
    return Manifest(model=model, local=model, frequency=spec.grid.frequency, season=spec.season, horizon=spec.horizon)


def _corrected(manifest: Manifest, stretches: list[Stretch], spec: Spec, run: Run) -> Parts:
    from training import fitting, network  # The local models and the gate do without torch.

    device = fitting.find_device(run.device)
    usage = Counter(name for stretch in stretches for name in sorted(stretch.state.signals))
    signals = sorted(name for name, _ in usage.most_common(MOST_SIGNALS))
    examples = collect(Predictor(spec), stretches, signals, run.progress)

    # What held in some years need not hold in the next. So a rehearsal on the earlier periods is tried on the later,
    # and the correction is shrunk to the share that helped there. The gate's data has no part in this.
    weight = 1.0
    if held := holdout.latest_periods(stretches, spec):
        rehearsal = fitting.fit(examples.before_latest(held), device, run.seed, run.progress, f"Rehearsing on {device}")
        weight = fitting.best_weight(rehearsal, examples.latest(held))

    corrector = fitting.fit(examples, device, run.seed, run.progress, f"Training on {device}")
    exported = run.progress("Exporting", 1)
    files = {CORRECTOR_FILE: network.export(corrector)}
    exported(1)
    return msgspec.structs.replace(
        manifest, local=DEFAULT_LOCAL_MODEL, signals=signals, correction_weight=weight
    ), files


TRAINED_MODELS: dict[str, Callable[[Manifest, list[Stretch], Spec, Run], Parts]] = {"corrected": _corrected}
