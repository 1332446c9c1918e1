import numpy as np
import onnxruntime
import pytest
import torch

from hybridcast_cli.simulation import simulate
from hybridcast_online import HybridcastError
from hybridcast_online.bundle import CORRECTOR_FILE
from hybridcast_online.predictor import Predictor
from tests.samples import START, WEEKLY, bands, seasonal, state, states_of
from training import fitting, holdout, trainer
from training.examples import Examples, collect
from training.network import CompactCorrector, export
from training.replay import Stretch, score, silent


def stretches_of(states):
    return holdout.sample(states, WEEKLY)[0]


def panel(series, weeks):
    return stretches_of([state(seasonal(weeks, seed), name=f"s{seed}") for seed in range(series)])


def test_the_score_is_the_textbook_mase():
    values = seasonal(208, noise=0.2)
    expected = np.abs(values[156:] - values[104:156]).mean() / np.abs(values[52:] - values[:-52]).mean()
    stretch = Stretch(state(values), np.array([START + 155]), START + 207)
    assert score(Predictor(WEEKLY, "snaive"), [stretch]) == pytest.approx(expected)


def test_the_signal_helps_on_new_series_and_its_absence_does_no_harm(candidate):
    counts, signals = simulate(series=30, weeks=190, seed=2)
    corrected = Predictor(WEEKLY, candidate.bundle)
    local = score(Predictor(WEEKLY), stretches_of(states_of(counts)))
    assert score(corrected, stretches_of(states_of(counts, signals))) < 0.85 * local
    assert score(corrected, stretches_of(states_of(counts))) < 1.05 * local


def test_a_signal_that_is_a_few_weeks_late_gives_nearly_the_same_forecast(candidate):
    predictor, values = Predictor(WEEKLY, candidate.bundle), seasonal(160)
    signal = seasonal(160, seed=1) * np.linspace(1, 3, 160)
    whole, late, absent = (bands(predictor, values, own)[0] for own in (signal, signal[:-3], None))
    assert np.abs(late - whole).mean() < 0.3 * np.abs(absent - whole).mean()


def test_every_origin_is_an_example_and_no_target_lies_past_the_cut():
    stretch = Stretch.whole(state(seasonal(120)), WEEKLY).until(START + 99)
    examples = collect(Predictor(WEEKLY), [stretch], [], silent)
    assert list(np.sum(~np.isnan(examples.error), axis=1)) == list(range(48, 0, -1))
    assert list(np.sum(~np.isnan(examples.before_latest(20).error), axis=1)) == list(range(28, 0, -1))
    assert len(examples.latest(20).inputs) == 20


@pytest.mark.parametrize(
    ("series", "weeks", "held_out"),
    [(20, 260, "the latest 52 periods"), (20, 209, "4 held-out series"), (1, 209, "the latest 52 periods")],
)
def test_validation_takes_the_latest_periods_where_history_allows_and_series_otherwise(series, weeks, held_out):
    split = holdout.split(panel(series, weeks), WEEKLY)
    assert split.description == held_out
    learnt_until = {stretch.state.series: stretch.last for stretch in split.train}
    assert all(own.origins.min() >= learnt_until.get(own.state.series, 0) for own in split.validation)


@pytest.mark.parametrize(("series", "weeks"), [(30, 40), (3, 60)])
def test_too_little_history_is_refused(series, weeks):
    with pytest.raises(holdout.ShortHistoryError, match="Training needs"):
        holdout.split(panel(series, weeks), WEEKLY)


def test_the_same_seed_gives_the_same_network_whatever_the_validation_periods_hold():
    def trained(factor):
        values = seasonal(170) * np.where(np.arange(170) >= 118, factor, 1)
        return trainer.train("corrected", stretches_of([state(values, values)]), WEEKLY, trainer.Run(seed=3)).bundle

    plain, altered = trained(1), trained(5)
    assert plain.files[CORRECTOR_FILE] == altered.files[CORRECTOR_FILE]
    assert plain.manifest.correction_weight == altered.manifest.correction_weight
    assert plain.manifest.scores != altered.manifest.scores


def test_a_sample_is_bounded_and_does_not_depend_on_the_order_of_series(monkeypatch):
    monkeypatch.setattr(holdout, "MOST_TARGETS", 5 * 48 * 52)
    states = [state(seasonal(100), name=f"s{at}") for at in range(40)]
    (forwards, usable), (backwards, _) = holdout.sample(states, WEEKLY), holdout.sample(states[::-1], WEEKLY)
    assert (len(forwards), usable) == (5, 40)
    assert [own.state.series for own in forwards] == [own.state.series for own in backwards]


@pytest.fixture
def network():
    torch.manual_seed(0)
    network = CompactCorrector(torch.randn(50, 9), horizon=7).eval()
    torch.nn.init.normal_(network.output)
    return network


def test_the_export_matches_torch_at_any_batch_size(network):
    session = onnxruntime.InferenceSession(export(network))
    for inputs in torch.randn(1, 9), torch.randn(33, 9):
        np.testing.assert_allclose(
            session.run(None, {"features": inputs.numpy()})[0], network(inputs).detach(), atol=1e-6
        )


@pytest.mark.parametrize(("helpful_share", "weight"), [(1, 1), (0.5, 0.5), (-1, 0)])
def test_a_correction_is_shrunk_to_the_share_that_helps(network, helpful_share, weight):
    inputs = torch.randn(40, 9)
    error = helpful_share * network(inputs).detach().numpy()
    assert fitting.best_weight(network, Examples(inputs.numpy(), np.ones_like(error), error, np.ones(40))) == weight


def test_a_device_that_is_not_there_is_refused():
    with pytest.raises(HybridcastError, match="'cuda:99' is not available"):
        fitting.find_device("cuda:99")
