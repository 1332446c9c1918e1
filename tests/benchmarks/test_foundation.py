"""The cases, scores and options of the benchmark beside Chronos-2, which itself is not installed for the tests."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import data
from benchmarks.foundation import plots, short_range, year
from benchmarks.foundation.cases import CaseSet
from benchmarks.foundation.command import main
from benchmarks.foundation.forecasters import forecast
from training.backtests.rolling import Case


def counting(periods, step, **starts):
    """Each value is the number of its row, from the row where its series starts."""
    rows = np.arange(periods, dtype=float)
    columns = {name: np.where(rows >= start, rows, np.nan) for name, start in starts.items()}
    return pd.DataFrame(columns, pd.date_range("2020-01-06", periods=periods, freq=step))


def test_the_scores_of_a_case_worked_by_hand():
    case = Case("boots", 0, history=np.array([500.0, 70, 80, 200]), actual=np.array([90, np.nan, 110]))
    bands = np.array([95, 90.4, 105, 0, 1000])[None, :, None].repeat(3, axis=2)
    errors, losses, cover = short_range.score(CaseSet("", short_range.WEEKS, [case]), bands)
    # The recent median is 80, which misses by 20 on average, and the floor is 2.
    assert errors == pytest.approx([(10 + 2) / 22])
    pinball = (0.5 * 5 + 0.5 * 15) + (0.9 * 0.4 + 0.1 * 19.6) + (0.1 * 15 + 0.9 * 5)
    assert losses == pytest.approx([(2 * pinball / 6 + 2) / 22])
    assert cover == 0.5


def test_a_daily_case_is_scored_on_the_days_after_its_history():
    given = short_range.daily("", counting(400, "D", old=0, late=300))
    spans = [(case.series, case.history[0], case.history[-1], case.actual[0], case.actual[-1]) for case in given.cases]
    old = [("old", 0, seen - 1, seen, seen + 27) for seen in (180, 270, 360)]
    assert sorted(spans) == [("late", 300, 359, 360, 387), *old]
    assert given.spec.grid.label(given.cases[-1].origin) == "2020-07-03"


def test_a_young_series_is_aged_from_its_first_value():
    given = short_range.young("", counting(100, "7D", late=60, never=100))
    assert [(len(case.history), case.actual[0]) for case in given.cases] == [(8, 68), (26, 86)]


def test_a_year_is_forecast_only_from_two_years_or_more():
    given = year.mature("", counting(260, "7D", old=0, later=100, young=150))
    firsts = sorted((case.series, case.actual[0]) for case in given.cases)
    assert firsts == [("later", 208), ("old", 156), ("old", 208)]


def test_a_forecast_starts_at_the_period_after_the_history():
    given = year.mature("", counting(260, "7D", old=0))
    np.testing.assert_allclose(forecast("snaive", given).bands[:, 0], [case.actual - 52 for case in given.cases])


def test_only_whole_weeks_are_summed():
    days = counting(26, "D", boots=0).iloc[3:]
    days.loc["2020-01-21"] = np.nan
    assert data.summed_to_weeks(days)["boots"].dropna().to_dict() == {pd.Timestamp("2020-01-13"): sum(range(7, 14))}


def test_the_worst_cases_are_chosen_over_all_sets():
    sets = [plots.Plotted(None, {}, np.arange(first, 30.0, 2)) for first in (0, 1)]
    assert [plotted.errors[at] for plotted, at in plots.worst(sets)] == list(range(29, 9, -1))


def test_the_options_choose_the_part_the_models_and_the_cases(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(short_range, "sets", lambda: [short_range.young("Shoes", counting(100, "7D", boots=0))])
    main(["--models", "pretrained", "short-range", "--cases", "2", "--plots", str(tmp_path / "worst")])
    rows = [line.split(" | ")[:3] for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    assert rows[1:] == [["| Shoes", "2", "`pretrained`"], ["| Mean", "", "`pretrained`"]]
    assert (tmp_path / "worst" / "social.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("decade", "decade is not one of"),
        ("--models pretrained,prophet", "prophet is not one of"),
        ("--cases 0", "at least 1"),
        ("year --plots worst", "--plots needs"),
        ("--models harmonic --plots worst", "--plots needs"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(arguments, complaint, capsys):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert complaint in capsys.readouterr().err
