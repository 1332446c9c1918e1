"""The gate: a new bundle serves only if it is no worse than what it would replace."""

from dataclasses import dataclass

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.local.registry import DEFAULT_LOCAL_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training.trainer import Candidate, holdout_model_of
from training.validation.holdout import unseen_by
from training.validation.replay import Progress, score, silent

_ROUNDING = 1e-6  # Networks run in float32, so equal models can differ by this much.


@dataclass(frozen=True)
class Verdict:
    passed: bool
    evidence: str  # A clause with the scores.


def judge(candidate: Candidate, serving: Bundle | None, spec: Spec, progress: Progress = silent) -> Verdict:
    """Compare with the local model, then with the serving bundle, each on data that neither was trained on.

    A bundle has been trained on all of its data, so its holdout model is scored in its place.
    """
    manifest = candidate.bundle.manifest
    if not manifest.scores:
        return Verdict(False, f"nothing varies in {manifest.validation}, so there is no score to judge it by")
    trained, local = manifest.scores[manifest.model], manifest.scores[DEFAULT_LOCAL_MODEL]
    evidence = f"MASE {trained:.4f} against {local:.4f} for {DEFAULT_LOCAL_MODEL} on {manifest.validation}"
    if trained > local * (1 + _ROUNDING):
        return Verdict(False, evidence)
    if serving is None:
        return Verdict(True, evidence)

    rivals = holdout_model_of(candidate.bundle), holdout_model_of(serving)
    unseen = unseen_by(rivals[1], candidate.validation, spec)
    new, old = (score(Predictor(spec, bundle), unseen, progress) for bundle in rivals)
    if new is None or old is None:
        return Verdict(False, f"{evidence}, but the serving bundle was trained on all of that and cannot be compared")
    evidence += f", and {new:.4f} against {old:.4f} for the serving bundle on the part that neither was trained on"
    return Verdict(new <= old * (1 + _ROUNDING), evidence)
