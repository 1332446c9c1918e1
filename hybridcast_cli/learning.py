"""Training and publishing as `train`, `forecast` and `demo` do them."""

from collections.abc import Iterable

from hybridcast_cli import extras
from hybridcast_cli.console import note, progress
from hybridcast_online.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.local import LOCAL_MODELS
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState
from streams.registry import Registry
from streams.serving import Serving
from training import gate, holdout, trainer

AUTO = "auto"
AUTO_CANDIDATE = "corrected"  # What `auto` tries against the local model.


class RefusalError(HybridcastError):
    """The gate refused a bundle."""


def check_device(device: str, trains: bool) -> None:
    """Refuse a --device that would fail, or do nothing, before any long work."""
    if device == "auto":
        return
    if not trains:
        note("--device has no effect, since this model is not trained.")
        return
    extras.require("--device", "train")
    from training.fitting import find_device

    find_device(device)


def check_model(name: str) -> None:
    names = [AUTO, *LOCAL_MODELS, *trainer.TRAINED_MODELS]
    if name not in names:
        raise HybridcastError(f"The model {quoted(name)} is not one of {', '.join(names)}.")


def learn(
    model: str, states: Iterable[SeriesState], spec: Spec, device: str = "auto", seed: int = 0
) -> trainer.Candidate:
    model = AUTO_CANDIDATE if model == AUTO else model
    if model in trainer.TRAINED_MODELS:
        extras.require(f"Training {model}", "train")
    stretches, usable = holdout.sample(states, spec)
    if usable > len(stretches):
        note(f"Training on a sample of {len(stretches)} of the {usable} series.")
    with progress() as tasks:
        candidate = trainer.train(model, stretches, spec, trainer.Run(device, seed, tasks))
    manifest = candidate.bundle.manifest
    if model in trainer.TRAINED_MODELS and manifest.correction_weight < 1:
        note(f"The correction is shrunk to {manifest.correction_weight:.0%}, which did best on the latest periods.")
    return candidate


def publish_through_gate(candidate: trainer.Candidate, registry: Registry, spec: Spec) -> str:
    """Publish, and say so in a sentence; or raise the refusal."""
    bundle, serving = candidate.bundle, serving_bundle(registry, spec)
    if serving and serving.id == bundle.id:
        return f"The bundle {bundle.id} is the one that is serving."
    with progress() as tasks:
        verdict = gate.judge(candidate, serving, spec, tasks)
    if not verdict.passed:
        raise RefusalError(f"The gate refused {bundle.manifest.model}: {verdict.evidence}.")
    registry.publish(bundle)
    return f"Published {bundle.manifest.model} as bundle {bundle.id}: {verdict.evidence}."


def serving_bundle(registry: Registry, spec: Spec) -> Bundle | None:
    """The bundle that a worker starting now would serve."""
    return (
        Serving(registry, spec, lambda bundle, why: note(f"Workers refuse the bundle {bundle}: {why}")).refresh().bundle
    )
