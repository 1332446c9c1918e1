"""Posts, counted by their topics. All content here is made up."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import hybridcast
from hybridcast.files.formats.frames import as_input
from hybridcast.files.layout import topics
from hybridcast.source import Source
from hybridcast_online import HybridcastError
from streams.settings import Settings
from tests.hybridcast.cli.in_process import hybridcast as command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LISTS = [["Boots"], ["boots", "clogs"], ["#Clogs"], []] * 3
TIMES = [f"2024-03-{day:02} 0{hour}:30" for day in (4, 5, 7) for hour in range(4)]
POSTS = pd.DataFrame({"id": range(100, 112), "time": TIMES, "tags": LISTS})
EXPECTED = {"boots": [2, 2, 0, 2], "clogs": [2, 2, 0, 2]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Read:
    def __init__(self, data, settings=None, **options):
        notes = []
        source = Source(as_input(data, "data"), **({"posts": True, "topics": "tags"} | options))
        self.panel = source.panel(settings or Settings(), notes.append)
        self.notes, self.counts = "\n".join(notes), values(self.panel.counts)
        self.signals = {name: values(columns) for name, columns in self.panel.signals.items()}


def values(columns):
    return {series: column.values.tolist() for series, column in columns.items()}


def posts(*rows):
    """From (day in March 2024, topics, author)."""
    days, tags, authors = zip(*rows, strict=True)
    times = [f"2024-03-{day:02}T12:30" for day in days]
    return pd.DataFrame({"id": range(len(rows)), "time": times, "tags": tags, "author": authors})


def objects(names):
    return [{"type": "Mention", "name": "@ann"}, *({"type": "Hashtag", "name": name} for name in names)]


@pytest.mark.parametrize(
    "write",
    [
        *(mark.join for mark in ("|", ", ", ";", " ", "\u3001")),
        str,
        json.dumps,
        lambda names: str(np.array(names)),
        lambda names: str(list(np.array(names))),
        lambda names: "{" + ",".join(names) + "}",
        lambda names: json.dumps(objects(names)),
        lambda names: "".join(f"<{name}>" for name in names),
        lambda names: " ".join(f"#{name}" for name in names) or "null",
        lambda names: "Look, new " + " and ".join(f"#{name}" for name in names),
    ],
)
def test_every_way_of_writing_topics_in_a_cell(write):
    POSTS.assign(tags=[*map(write, LISTS)]).to_csv("posts.csv", index=False)
    read = Read("posts.csv")
    assert (read.counts, read.signals) == (EXPECTED, {})
    assert "Rows without a topic are left out: 3." in read.notes


def test_every_format_that_has_lists():
    nested = POSTS.assign(tags=[*map(objects, LISTS)])
    for name, table in ("plain", POSTS), ("nested", nested):
        table.to_json(f"{name}.jsonl", orient="records", lines=True)
        table.to_parquet(f"{name}.parquet")
        for data in table, f"{name}.jsonl", f"{name}.parquet", pd.read_parquet(f"{name}.parquet"):
            assert Read(data).counts == EXPECTED
    arrow = POSTS.astype({"tags": pd.ArrowDtype(pyarrow.list_(pyarrow.string()))})
    others = (POSTS.assign(tags=[*map(kind, LISTS)]) for kind in (set, tuple))
    for data in arrow, polars.DataFrame(POSTS.to_dict("list")), *others:
        assert Read(data).counts == EXPECTED


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        (["Wide leg jeans", "C#4", "Jeopardy!"], ["c#4", "jeopardy!", "wide leg jeans"]),
        (["Food, drink|Travel", "Travel|Hats"], ["food, drink", "hats", "travel"]),
        ([["it's", 'a "b", c', "d\u200ce"], ["[f]", None]], ["[f]", 'a "b", c', "d\u200ce", "it's"]),
    ],
)
def test_names_stay_whole(cells, names):
    assert list(Read(POSTS.assign(tags=(cells * 12)[:12]).iloc[[*range(12)] * 2].drop(columns="id")).counts) == names


def test_a_post_counts_once_in_any_order_even_with_a_row_for_each_topic():
    read = Read(pd.concat([POSTS, POSTS[:5]]).sample(frac=1, random_state=0))
    assert list(read.counts.items()) == list(EXPECTED.items())
    assert "did not have: 5." in read.notes
    assert Read(POSTS.explode("tags")).counts == EXPECTED
    twice = pd.concat([POSTS, POSTS]).rename(columns={"id": "Nr"})
    assert Read(twice, id="Nr").counts == EXPECTED
    assert Read(twice).counts["boots"] == [4, 4, 0, 4]
    assert "every row counts" in Read(twice).notes


def test_only_an_id_that_tells_posts_apart_makes_repeats():
    for ids in {"id": "1.87E+18"}, {"id": None, "url": "https://example.org"}, {"id": [None] * 11 + ["a"]}:
        assert Read(POSTS.assign(**ids)).counts == EXPECTED
    moved = Read(POSTS.assign(id=[*range(8), 0, 9, 10, 11]))
    assert moved.counts == EXPECTED
    assert "another period count there too: 1." in moved.notes


def test_a_topic_with_five_authors_runs_from_its_first_post_and_others_are_named():
    rare = [(1, "rare", name) for name in "abcdabcd"]
    read = Read(posts(*rare, (2, "new", "a"), *((4, "new", name) for name in ("b", "b", "c", "", "")), (5, "", "a")))
    assert (read.counts, read.signals) == ({"new": [1, 0, 5, 0]}, {"authors": {"new": [1, 0, 4, 0]}})
    assert "fewer than 5 authors are left out: 1, such as 'rare'." in read.notes


def test_one_account_posting_a_thousand_times_makes_no_series_and_no_trend():
    usual = [(day, "boots", f"fan{fan}") for day in range(1, 4) for fan in range(40)]
    data = posts(*usual, *[(3, "boots|scam", "bot")] * 1000)
    read = Read(data, shares=True)
    assert (read.counts, read.signals) == ({"boots": [40, 40, 50]}, {"authors": {"boots": [40, 40, 41]}})
    assert read.panel.counts["boots"].totals.tolist() == [40, 40, 50]
    assert "leaves out 990, most of all from 'boots' on 2024-03-03" in read.notes
    assert Read(data, author="none").counts == {"boots": [40, 40, 1040], "scam": [1000]}


def test_weeks_have_their_own_distinct_authors_and_must_be_whole():
    data = posts(*((day, "boots", f"fan{fan}") for day in range(3, 20) for fan in range(5)))
    read = Read(data, frequency="week")
    assert (read.counts, read.signals) == ({"boots": [35, 35]}, {"authors": {"boots": [5, 5]}})
    assert "incomplete first or last week are left out: 15." in read.notes
    sundays = Read(data, Settings(weekday="sunday"), frequency="week").panel
    assert [*map(sundays.grid.label, sundays.counts["boots"].periods)] == ["2024-03-03", "2024-03-10"]


@pytest.mark.parametrize(
    ("start", "step", "options"),
    [
        ("2024-10-26 20:10", "25min", {"frequency": "hour", "timezone": "Europe/Berlin"}),
        ("2024-03-30 20:10", "25min", {"frequency": "hour", "timezone": "Europe/Berlin"}),
        ("2024-03-01 20:10", "7h", {"timezone": "Asia/Tokyo"}),
        ("2024-01-01", "3D", {"frequency": "month"}),
        ("2024-01-07", "7D", {}),
        ("2024-01-31", "ME", {"frequency": "quarter"}),
    ],
)
def test_a_topic_of_every_post_has_the_periods_and_counts_of_plain_posts(start, step, options):
    data = pd.DataFrame({"time": pd.date_range(start, periods=40, freq=step), "tags": "posts"})
    expected = hybridcast.read(data, posts=True, **options)
    pd.testing.assert_frame_equal(hybridcast.read(data, topics="tags", **options), expected)


def test_influencers_are_known_by_their_followers():
    accounts = [{"id": at, "followers_count": (10_001, 10_000, None, 5)[at % 4]} for at in range(12)]
    POSTS.assign(account=accounts).to_json("posts.jsonl", orient="records", lines=True)
    assert Read("posts.jsonl").signals["influencers"] == {"boots": [1, 1, 0, 1], "clogs": [0] * 4}
    assert Read("posts.jsonl", influencers=0).signals["influencers"] == {"boots": [2, 2, 0, 2], "clogs": [1, 1, 0, 1]}
    assert "no signal 'influencers'. Row 0: 'many'" in Read(POSTS.assign(followers="many")).notes


def test_shares_are_of_all_posts_and_values_are_summed():
    table = hybridcast.read(POSTS, topics="tags", shares=True)
    assert table["total"].tolist() == [4, 4, 0, 4] * 2
    assert Read(POSTS.assign(likes=[1, 10, None, 1000] * 3), value="likes").counts["boots"] == [11, 11, 0, 11]


def test_a_topic_has_a_series_in_each_group():
    data = pd.concat([POSTS.assign(market="eu"), POSTS.assign(market="us", id=range(12), tags=[["boots"]] * 12)])
    read = Read(data, group="market")
    assert read.counts == {"boots/eu": [2, 2, 0, 2], "boots/us": [4, 4, 0, 4], "clogs/eu": [2, 2, 0, 2]}
    assert read.panel.tags["boots/us"] == {"market": "us"}


def test_files_of_posts_serve_as_signals_and_totals():
    POSTS.assign(tags=[[]] * 11 + [["Boots", "hats"]]).to_csv("press.csv", index=False)
    read = Read(POSTS, signals=("press=press.csv",), totals=("press.csv",), id="id")
    assert read.signals == {"press": {"boots": [0, 0, 0, 1]}}
    assert read.panel.counts["clogs"].totals.tolist() == [4, 4, 0, 4]


def test_limits_that_bite_are_noted(monkeypatch):
    stuffed = POSTS.assign(tags=[[f"t{at:02}" for at in range(31)]] * 11 + [["t29"]])
    read = Read(stuffed)
    assert len(read.counts) == 30
    assert "rows that had others: 11." in read.notes
    monkeypatch.setattr(topics, "_MOST_VALUES", 9)
    read = Read(stuffed)
    assert list(read.counts) == ["t00", "t29"]
    assert "fewest posts are left out: 28" in read.notes


def test_a_column_of_several_topics_does_not_silently_name_series():
    POSTS.to_parquet("posts.parquet")
    for data in POSTS, "posts.parquet":
        with pytest.raises(HybridcastError, match=r"holds lists.*--topics tags"):
            Read(data, topics=None, id="tags")
    assert "--topics tags" in Read(POSTS.assign(tags=[*map("|".join, LISTS)]), topics=None, id="tags").notes
    counts = POSTS[:3].assign(time="2024-03-04", y=1).drop(columns="id")
    assert "--topics tags" in Read(counts, topics=None, posts=False).notes
    assert "--topics" not in Read(POSTS.assign(tags=["[draft]", "Paris, France"] * 6), topics=None, id="tags").notes


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({}, {"topics": "hashtags"}, "no column 'hashtags' for --topics"),
        ({}, {"author": "who"}, "no column 'who' for --author"),
        ({}, {"id": "tags"}, "two purposes"),
        ({"network": "a"}, {"id": "network"}, "posts share their 'network'; --group"),
        ({}, {"influencers": 5}, "needs a column"),
        ({}, {"topics": None, "shares": True}, "--shares applies only with --topics"),
        ({}, {"topics": None, "influencers": 0}, "--influencers applies only with --topics"),
        ({}, {"shares": True, "totals": ("none",)}, "not both"),
        ({}, {"frequency": "week", "aggregate": "mean"}, "does not apply"),
        ({}, {"frequency": "month"}, "none is in a whole month"),
        ({"text": "Nothing to see"}, {"topics": "text"}, "no post has a topic"),
        ({"tags": list("abcdefghijkk")}, {}, "the 5 posts that a series needs; the commonest is 'k'"),
        ({"user": "shop"}, {}, "the 5 authors that a series needs; --author none"),
    ],
)
def test_refusals_name_their_cause(columns, options, cause):
    with pytest.raises(HybridcastError, match=cause):
        Read(POSTS.assign(**columns), **options)


def test_real_questions_have_the_counts_of_their_tags(real_data):
    path = real_data / "social" / "stackexchange_questions.csv"
    table = hybridcast.read(path, posts=True, topics="Tags", frequency="month")
    questions = pd.read_csv(path, parse_dates=["CreationDate"]).drop_duplicates("Id")
    months = questions["CreationDate"].dt.to_period("M").dt.start_time
    tags = questions.assign(ds=months, tag=questions["Tags"].str.findall("<(.+?)>")).explode("tag")
    tags = tags[tags["ds"].between(table["ds"].min(), table["ds"].max())]
    expected = tags[tags.groupby("tag")["Id"].transform("size") >= 5].groupby(["tag", "ds"]).size()
    assert table[table["y"] > 0].set_index(["unique_id", "ds"])["y"].to_dict() == expected.to_dict()


def test_commands_send_and_forecast_the_topics_with_their_signals():
    Path("posts.jsonl").write_text(POSTS.assign(user=range(12)).to_json(orient="records", lines=True))
    flags = "posts.jsonl", "--posts", "--topics", "tags"
    records = [*map(json.loads, command("send", *flags, "--dry-run").stdout.splitlines())]
    for name in None, "authors":
        sent = [record["value"] for record in records if record["series"] == "boots" and record.get("name") == name]
        assert sent == EXPECTED["boots"]
    lines = command("forecast", *flags, "--model", "snaive", "--horizon", 1).stdout.splitlines()
    assert [line.split(",")[:2] for line in lines[1:]] == [["boots", "2024-03-08"], ["clogs", "2024-03-08"]]
