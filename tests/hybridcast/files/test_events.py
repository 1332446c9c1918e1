import gzip
import json
from datetime import date

import pandas as pd
import pytest

from hybridcast.files import Hints
from hybridcast.files.events import COLUMNS, read_events
from hybridcast_online import HybridcastError
from hybridcast_online.series.events import Event
from tests.hybridcast.files.test_reading import workbook

TEXT = "ds,end,name,unique_id,tag,ignore\n2024-03-04,,Sale,007,,\n2024-05-13,2024-05-20,Outage,,market=FR,true\n"
EVENTS = [
    ("2024-03-04", None, "Sale", "007", None, False),
    ("2024-05-13", "2024-05-20", "Outage", None, "market=FR", True),
]
RECORDS = [dict(zip(COLUMNS, event, strict=True)) for event in EVENTS]


@pytest.fixture
def read(tmp_path):
    def events(content, notes=None, **hints):
        (tmp_path / "events").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_events(tmp_path / "events", Hints(**hints), ([] if notes is None else notes).append)
        assert (tuple(table), table["ignore"].dtype) == (COLUMNS, bool)
        return list(table.itertuples(index=False, name=None))

    return events


FORMS = {
    "csv": TEXT,
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(TEXT.encode()),
    "typed by hand": "Plan\n\nEvent;Start;Until;Series;Tag;Ignore\nSale;04/03/2024;;007;;no\n# IT\n"
    "Outage;13/05/2024;20/05/2024;;market = FR;1\n",
    "json": json.dumps(RECORDS),
    "parquet": pd.DataFrame(RECORDS).astype({"ds": "datetime64[ns]", "end": "datetime64[ns]"}).to_parquet(),
    "xlsx": workbook(notes=[["Read me"]], plan=[COLUMNS, [date(2024, 3, 4), *EVENTS[0][1:]], EVENTS[1]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_events_read_alike_in_every_format_whatever_is_said_of_the_counts(read, form):
    assert read(FORMS[form], time="week", value="sold", sheet="sales", group=("market",)) == EVENTS


def test_prophets_windows_become_a_start_and_an_end(read):
    notes = []
    text = "holiday,ds,lower_window,upper_window,prior_scale\nfair,2024-03-01,-2,1,5\nfair,2025-03-01,0,0,5\n"
    assert [event[:2] for event in read(text, notes)] == [("2024-02-28", "2024-03-02"), ("2025-03-01", None)]
    assert "Columns not read: 'prior_scale'" in notes[0]


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        *((month, "", "02-01", "02-29") for month in ("2024-02", "February 2024", "Feb-24", "02/2024", "202402")),
        *((quarter, "", "10-01", "12-31") for quarter in ("2024Q4", "Q4 2024")),
        ("2024", "", "01-01", "12-31"),
        ("2024-W10", "", "03-04", "03-10"),
        ("2024-03-06", "2024-W10", "03-06", "03-10"),
        ("2024-03", "2024-04", "03-01", "04-30"),
        ("2024-03", "2024-03-10", "03-01", "03-10"),
        ("1 March 2024", "", "03-01", "03-01"),
        ("2024-03-04/2024-03-10", "", "03-04", "03-10"),
        ("04/03/2024 - 20/03/2024", "", "03-04", "03-20"),
        ("March 2024 to May 2024", "", "03-01", "05-31"),
    ],
)
def test_an_event_covers_all_that_its_dates_name(read, start, end, first, last):
    ((start, end, *_),) = read(f"ds,end,name\n{start},{end},sale\n")
    assert Event.parse("sale", start, end, False).dates() == (f"2024-{first}", f"2024-{last}")


def test_a_record_of_a_month_covers_the_month():
    assert Event.parse("sale", "2024-12", None, False).dates() == ("2024-12-01", "2024-12-31")


def test_a_name_that_is_typed_in_two_ways_is_noted(read):
    read("ds,name\n2023-11-24,Black Friday\n2024-11-29,black friday\n", notes := [])
    assert "'Black Friday' and 'black friday' are taken as different events" in notes[0]


def test_a_header_alone_is_no_events_and_the_order_of_dates_can_be_given(read):
    assert read("ds,name\n") == []
    assert read("ds,name\n01/02/2024,a\n", date_order="mdy")[0][0] == "2024-01-02"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "Events need the columns ds and name"),
        ("ds,y\n2024-01-01,1\n", "Events need .* has 'ds', 'y'"),
        ("date,start,name\n2024-01-01,2024-01-01,a\n", "Both 'date' and 'start'"),
        ("ds,name\n01/02/2024,a\n", "Line 2: .*--date-order"),
        ("ds,name\n2024-01-01,a,b\n", "Line 2 has 3 cells"),
        ("ds,name,lower_window\n2024-01-01,a,2\n", "Line 2: lower_window .* 0 or less"),
        (TEXT.replace("2024-03-04", ""), "Line 2 has no date"),
        (TEXT.replace("2024-05-20", "soon"), "Line 3: 'soon' is not a date"),
        (TEXT.replace("05-20", "05-12"), "Line 3: The event ends on 2024-05-12, before"),
        (TEXT.replace("2024-05-13", "2024-05-13 - 2024-05-14"), "Line 3: .* is a span, and the event has an end"),
        (TEXT.replace("Sale", ""), "Line 2: The event has no name"),
        (TEXT.replace("market=", ""), "Line 3: The tag 'FR'"),
        (TEXT.replace("true", "maybe"), "Line 3: 'maybe' under ignore"),
    ],
)
def test_a_fault_names_the_file_and_the_line(read, content, cause):
    with pytest.raises(HybridcastError, match=f"events: {cause}"):
        read(content)
