"""Reading data whose last period is unfinished. pandas is the oracle."""

import json

import numpy as np
import pandas as pd
import pytest

import hybridcast
from hybridcast import HybridcastError
from tests.hybridcast.cli.in_process import hybridcast as run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAYS = pd.Series(np.arange(1.0, 88), pd.date_range("2024-10-14", "2025-01-08"), name="boots")  # Up to a Wednesday.
WEEKS = DAYS.resample("W-MON", closed="left", label="left").sum()


def sent(tmp_path, table, *options):
    """The records of `send`: the final ones, and the partial ones."""
    table.rename_axis("date").to_csv(tmp_path / "in.csv")
    records = [*map(json.loads, run("send", tmp_path / "in.csv", "--dry-run", *options).stdout.splitlines())]
    return [r for r in records if "through" not in r], [r for r in records if "through" in r]


def test_the_last_row_becomes_a_partial_value(tmp_path):
    finals, partials = sent(tmp_path, WEEKS, "--through", "2025-01-08T14:00")
    assert [record["value"] for record in finals] == list(WEEKS[:-1])
    assert partials == [{"series": "boots", "period": "2025-01-06", "value": 258, "through": "2025-01-08T14:00:00"}]
    assert sent(tmp_path, WEEKS[-1:], "--through", "2025-01-08T14:00") == ([], partials)


def test_finer_rows_give_the_running_counts_of_the_latest_periods_and_later_rows_are_left_out(tmp_path):
    finals, partials = sent(tmp_path, DAYS, "--frequency", "week", "--through", "2025-01-07")
    assert [record["value"] for record in finals] == list(WEEKS[:-1])
    running = DAYS.groupby(DAYS.index.to_period("W")).cumsum()
    expected = pd.concat([running["2024-11-11":"2025-01-05"], running[["2025-01-07"]]])
    expected = expected[expected.index.day_of_week < 6]
    assert {pd.Timestamp(r["through"]) - pd.Timedelta(days=1): r["value"] for r in partials} == expected.to_dict()


def test_a_period_that_is_counted_to_its_end_is_whole(tmp_path):
    for through in "2025-01-12", "2025-01-13T00:00":
        assert sent(tmp_path, WEEKS, "--through", through) == sent(tmp_path, WEEKS)


def test_a_row_that_is_marked_as_partial_is_kept_with_its_total(tmp_path):
    table = pd.DataFrame({"boots": WEEKS, "total": 1000, "isPartial": WEEKS.index == "2025-01-06"})
    assert sent(tmp_path, table)[1] == []
    (record,) = sent(tmp_path, table, "--through", "2025-01-08")[1]
    assert (record["value"], record["total"], record["through"]) == (258, 1000, "2025-01-09T00:00:00")


def test_the_hours_of_a_day_on_which_the_clocks_go_back_are_counted_as_they_pass(tmp_path):
    hours = pd.Series(1, pd.date_range("2024-10-26", "2024-10-27 11:00", freq="h", tz="Europe/Berlin"), name="boots")
    options = "--frequency", "day", "--timezone", "Europe/Berlin", "--through", "2024-10-27T11:00Z"
    finals, partials = sent(tmp_path, hours, *options)
    assert [record["value"] for record in finals] == [24]
    assert (partials[-1]["value"], partials[-1]["through"]) == (13, "2024-10-27T12:00:00+01:00")


def test_a_file_of_records_never_takes_a_partial_value_for_a_whole_one(tmp_path):
    finals, partials = sent(tmp_path, DAYS, "--frequency", "week", "--through", "2025-01-08")
    earlier = partials[-1] | {"value": 85, "through": "2025-01-06"}
    (path := tmp_path / "records.jsonl").write_text("\n".join(map(json.dumps, [*finals, earlier, *partials])))
    assert list(hybridcast.read(path)["y"]) == list(WEEKS[:-1])
    again = run("send", path, "--dry-run", "--through", "2025-01-08").stdout.splitlines()
    assert [*map(json.loads, again)] == [*finals, partials[-1]]


def test_posts_are_counted_by_topic_up_to_the_time(tmp_path):
    posts = pd.DataFrame({"text": "New #boots"}, pd.date_range("2024-12-30", "2025-01-08", freq="6h"))
    finals, partials = sent(tmp_path, posts, "--topics", "text", "--frequency", "week", "--through", "2025-01-07T07:00")
    assert [record["value"] for record in finals + partials] == [28, 6]


def test_python_takes_a_midnight_for_its_date():
    for through in DAYS.index[-4], DAYS.index[-4].date():  # A Sunday.
        assert list(hybridcast.read(DAYS, frequency="week", through=through)["y"]) == list(WEEKS[:-1])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (WEEKS, {"through": "Wednesday"}, "'Wednesday' is neither a date nor a time"),
        (WEEKS, {"through": "2025-01"}, "neither a date nor a time"),
        (WEEKS, {"through": "2025-01-01"}, "'boots' goes on after the week of 2024-12-30"),
        (WEEKS, {"through": "2025-01-14"}, "No series has been counted up to through= in the week of 2025-01-13"),
        (WEEKS[-1:], {"through": "2025-01-08"}, "has no whole week before"),
        (DAYS, {"through": "2025-01-09", "frequency": "week"}, "No series has been counted up to"),
        (DAYS, {"through": "2020-01-09", "frequency": "week"}, "Every row is dated after"),
        (DAYS, {"through": "2025-01-08", "frequency": "week", "aggregate": "mean"}, "is for running counts"),
    ],
)
def test_a_time_that_does_not_fit_the_data_is_refused(data, options, cause):
    with pytest.raises(HybridcastError, match=cause):
        hybridcast.read(data, **options)
