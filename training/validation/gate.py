"""The gate: a new bundle serves unless it is clearly worse than what would serve without it.

Every comparison looks forward in time: a model is scored only on periods after all that it learnt from or was tuned on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training.trainer import Candidate, holdout_model_of
from training.validation.holdout import unseen_by
from training.validation.stretches import Progress, Stretch, series_mases, silent

# The series of a panel share the luck of their year, so no number of them makes a smaller loss clear.
SHARED_LUCK = 0.02  # Over a whole horizon. It grows with the inverse root of the periods scored.
SERIES_LUCK = 0.05  # The least standard deviation of one series' loss, for panels too small to measure it.
STANDARD_ERRORS = 2.0
WIDEST_MARGIN = 0.15  # Or a few ruined series in a small panel would widen the margin enough to excuse themselves.
LARGEST_LOSS = 1.0  # Of one series, as a logarithm, so that no single series decides.


@dataclass(frozen=True)
class Verdict:
    passed: bool
    evidence: str  # A clause with the scores.
    against_serving: str | None = None  # A clause, if the serving bundle is clearly worse than the built-in model.


@dataclass(frozen=True)
class Comparison:
    """Of two models on the same series and origins."""

    mase: float
    rival_mase: float
    loss: float  # The mean over series of the logarithm of the ratio of their errors.
    margin: float  # The loss that luck could explain.

    @classmethod
    def of(cls, mases: Floats, rival_mases: Floats, horizons: float) -> "Comparison | None":
        """From each series' MASE over so many `horizons`, which may be a fraction. None if no series has one."""
        if not (scored := ~np.isnan(mases + rival_mases)).any():
            return None
        mases, rival_mases = mases[scored], rival_mases[scored]
        losses = np.log((mases + 0.01) / (rival_mases + 0.01)).clip(-LARGEST_LOSS, LARGEST_LOSS)
        standard_error = max(float(losses.std()), SERIES_LUCK) / np.sqrt(len(losses))
        margin = max(STANDARD_ERRORS * standard_error, SHARED_LUCK / np.sqrt(min(horizons, 1)))
        return cls(float(mases.mean()), float(rival_mases.mean()), float(losses.mean()), min(margin, WIDEST_MARGIN))

    @property
    def clearly_worse(self) -> bool:
        return self.loss > self.margin

    def describe(self, rival: str) -> str:
        clause = f"MASE {self.mase:.4f} against {self.rival_mase:.4f} for {rival}"
        if self.clearly_worse:
            return f"{clause} (a typical series' error is {np.expm1(self.loss):.0%} higher)"
        return f"{clause} (not clearly worse)" if self.mase > self.rival_mase else clause


def judge(candidate: Candidate, serving: Bundle | None, spec: Spec, progress: Progress = silent) -> Verdict:
    """Compare the candidate with the built-in model and with the serving bundle, and that with the built-in model.

    A candidate has learnt from all of the data, so its holdout model is scored in its place. Against the serving
    bundle, both holdout models are, so that neither has the advantage of fresher data.
    """
    built_in, periods = Predictor(spec, DEFAULT_MODEL), candidate.bundle.manifest.validation

    def compared(model: Predictor, rival: Predictor, stretches: Sequence[Stretch]) -> Comparison | None:
        mases, rival_mases = (series_mases(predictor, stretches, progress) for predictor in (model, rival))
        return Comparison.of(mases, rival_mases, _horizons(stretches, spec))

    against_serving = None
    if serving:
        since = compared(Predictor(spec, serving), built_in, unseen_by(serving, candidate.validation, spec))
        if since and since.clearly_worse:
            against_serving = f"{since.describe(built_in.model)} on the periods since it was trained"

    first = Comparison.of(candidate.mases, candidate.built_in_mases, _horizons(candidate.validation, spec))
    if first is None:
        return Verdict(False, f"nothing varies in {periods}, so there is no score to judge it by")
    evidence = f"{first.describe(built_in.model)} on {periods}"
    # Publishing the base model is how a deployment does without the built-in network, so that is the user's to choose.
    refused = first.clearly_worse and candidate.bundle.manifest.model != DEFAULT_LOCAL_MODEL
    if refused or serving is None or against_serving:
        return Verdict(not refused, evidence, against_serving)

    newer, older = holdout_model_of(candidate.bundle), holdout_model_of(serving)
    second = compared(Predictor(spec, newer), Predictor(spec, older), unseen_by(older, candidate.validation, spec))
    if second is None:
        return Verdict(False, f"{evidence}, but the serving bundle was trained on all of that and cannot be compared")
    evidence += f", and {second.describe('the serving bundle')} on the part that neither was trained on"
    return Verdict(not second.clearly_worse, evidence)


def _horizons(stretches: Sequence[Stretch], spec: Spec) -> float:
    """How many horizons the scored periods of a typical series span."""
    spans = [stretch.last - int(stretch.origins[0]) for stretch in stretches if len(stretch.origins)]
    return float(np.median(spans or [1])) / spec.horizon
