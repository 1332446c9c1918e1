import msgspec
import pytest

from hybridcast_online.bundles.bundle import TRAINED_ON_FILE, Bundle
from hybridcast_online.predictor import Predictor
from tests.samples import WEEKLY, states_of
from training import trainer
from training.base import Run
from training.validation import gate, holdout
from training.validation.replay import score


def stretches_of(counts, signals):
    return holdout.sample(states_of(counts, signals), WEEKLY)[0]


def weakened(bundle, weight):
    """Its holdout model, which is what the gate compares, with less of the correction."""
    bundle = Bundle.build(bundle.manifest, trainer.holdout_model_of(bundle).files)
    return Bundle.build(msgspec.structs.replace(bundle.manifest, correction_weight=weight), bundle.files)


def test_a_corrector_that_helps_passes_and_replaces_a_weaker_one(candidate):
    assert gate.judge(candidate, None, WEEKLY).passed
    assert gate.judge(candidate, weakened(candidate.bundle, 0.1), WEEKLY).passed


def test_a_corrector_worse_than_the_serving_one_is_refused_with_the_scores(candidate):
    weaker = trainer.Candidate(weakened(candidate.bundle, 0.1), candidate.validation)
    verdict = gate.judge(weaker, candidate.bundle, WEEKLY)
    assert not verdict.passed
    assert f"against {candidate.bundle.manifest.scores['corrected']:.4f} for the serving bundle" in verdict.evidence


def test_a_model_that_is_worse_than_harmonic_is_refused_with_the_scores(simulated):
    worse = trainer.train("snaive", stretches_of(*simulated), WEEKLY, Run())
    verdict, scores = gate.judge(worse, None, WEEKLY), worse.bundle.manifest.scores
    assert not verdict.passed
    assert f"MASE {scores['snaive']:.4f} against {scores['harmonic']:.4f} for harmonic" in verdict.evidence


@pytest.mark.parametrize("weeks_seen", [150, 190])
def test_the_serving_bundle_is_judged_only_on_what_it_has_not_seen(simulated, candidate, weeks_seen):
    seen = [stretch.until(stretch.state.counts.start + weeks_seen - 1) for stretch in stretches_of(*simulated)]
    weak = weakened(candidate.bundle, 0.1)
    serving = Bundle.build(weak.manifest, weak.files | {TRAINED_ON_FILE: holdout.trained_on_file(seen, WEEKLY)})
    unseen = holdout.unseen_by(serving, candidate.validation, WEEKLY)
    assert {len(stretch.origins) for stretch in unseen} == {190 - weeks_seen}
    verdict = gate.judge(candidate, serving, WEEKLY)
    if weeks_seen == 190:
        assert not verdict.passed
        assert "cannot be compared" in verdict.evidence
    else:
        assert f"against {score(Predictor(WEEKLY, serving), unseen):.4f} for the serving bundle" in verdict.evidence
