"""--events, --holidays and --bounds on files."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from hybridcast_online import Forecaster
from tests.hybridcast.cli.in_process import hybridcast
from tests.planning import DAYS, HOLIDAYS, observed, peaks, promotions

PRETRAINED = "--model", "pretrained"


def written(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return [folder / f"{name}.csv" for name in tables]


def test_the_flags_give_the_forecast_of_the_python_api(tmp_path):
    history, _, events = promotions()
    events = pd.concat([events, pd.DataFrame({"ds": [pd.Timestamp("2025-06-02")], "name": "launch"})])
    counts, plan = written(tmp_path, counts=history, events=events)
    done = hybridcast("forecast", counts, "--events", plan, "--holidays", "FR", "--bounds", "900,2000", *PRETRAINED)
    with pytest.warns(UserWarning, match="launch|bounds"):
        expected = Forecaster(holidays="FR", bounds=(900, 2000)).update(history, events=events).forecast()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.stdout)).iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-6)
    for note in "allow for 'promotion' in 1 series", "'launch' has no past", "values outside the bounds":
        assert note in " ".join(done.stderr.split())


def test_a_tagged_event_reaches_its_market_and_the_total(tmp_path):
    history, truth, events = promotions(name="fr")
    other, other_truth = observed(pd.Series(1.0, DAYS), name="de", seed=1)
    table = pd.concat([history, other]).rename(columns={"unique_id": "market"})
    counts, plan = written(tmp_path, counts=table, events=events.assign(tag="market=fr"))
    done = hybridcast("forecast", counts, "--group", "market", "--events", plan, *PRETRAINED)
    forecasts = pd.read_csv(io.StringIO(done.stdout)).groupby("unique_id")["forecast"]
    for name, expected in {"market=fr": truth, "market=de": other_truth, "total": truth + other_truth}.items():
        np.testing.assert_allclose(forecasts.get_group(name), expected, rtol=0.2)


def test_a_holiday_a_promotion_and_an_ignored_outage_raise_no_alert(tmp_path):
    easter, _ = observed(peaks(HOLIDAYS["Easter"], size=10, rise=10), name="eggs")
    promoted, _, events = promotions(name="boots")
    promoted.loc[promoted["ds"].between("2024-05-06", "2024-07-15"), "y"] = 30
    outage = pd.DataFrame({"ds": ["2024-05-06"], "end": "2024-07-15", "name": "outage", "ignore": True})
    events = pd.concat([events.astype(str), outage]).assign(unique_id="boots")
    counts, plan = written(tmp_path, counts=pd.concat([easter, promoted]), events=events)

    def alerted(*flags):
        lines = hybridcast("alerts", counts, "--since", "2024-01-01", *PRETRAINED, *flags).stdout.splitlines()
        return {json.loads(line)["series"] for line in lines}

    assert alerted() == {"boots"}
    assert alerted("--events", plan) == set()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--bounds", "5"], "a lower and a higher number"),
        (["--holidays", "Narnia"], "No public holidays are known for 'Narnia'"),
        (["--holidays", "US", "--season", "1"], "only to days and weeks"),
        (["--bounds", "0,100", "--group", "unique_id"], "does not go with --group"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(tmp_path, flags, cause):
    (counts,) = written(tmp_path, counts=promotions()[0])
    assert cause in hybridcast("forecast", counts, *PRETRAINED, *flags, status=1).stderr
