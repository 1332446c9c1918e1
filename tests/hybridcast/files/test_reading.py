# ruff: noqa: RUF001

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from hybridcast.files import Hints, read_bytes
from hybridcast.files.formats import delimited
from hybridcast_online import HybridcastError
from hybridcast_online.series.periods import parse_moment

LONG = "unique_id,ds,y\n007,2020-01-06,1.5\n007,2020-01-13,\nNA,2020-01-13,2000\n"
ROWS = [("007", "2020-01-06", 1.5), ("007", "2020-01-13", -1), ("NA", "2020-01-13", 2000)]
CELLS = [["id", "day", "sold"], ["007", date(2020, 1, 6), 1.5], ["007", "2020-01-13", None], ["NA", "13.1.2020", 2000]]
RECORDS = [{"id": series, "ds": day, "y": None if value < 0 else value} for series, day, value in ROWS]


def read(content, notes=None, **hints):
    data = content.encode() if isinstance(content, str) else content
    rows = read_bytes(data, Hints(**hints), ([] if notes is None else notes).append).table.rows
    return list(rows.fillna({"y": -1}).itertuples(index=False, name=None))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        *(LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(LONG.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")),
        *(LONG.replace(",", separator) for separator in ";\t|"),
        "sep=:\n" + LONG.replace(",", ":"),
        LONG.replace(",", " , ").replace("\n", ",\n\n"),
        "," + LONG.replace("\n", "\n,"),
        LONG.replace("007", '="007"'),
        LONG.replace("unique_id,ds,y", "Series,Date,Value"),
        LONG.replace("unique_id,ds,y", "商品,週,売上"),
        LONG.replace("unique_id,ds,y", "SÉRIE,Semaine,Ventes\n,,EUR"),
        "Report,Sales\nExported,2024-01-05\n\n" + LONG + "Total,,2001.5\n\nSource: tills, all shops\n",
        "Range,2020-01-06,2020-01-13\nShops,2\n" + LONG + "3 rows\n",
        LONG.replace("NA,", "# the other shop\nunique_id,ds,y\nNA,"),
        ",id,ds,y\n0,007,2020-01-06,1.5\n1,007,2020-01-13,\n2,NA,2020-01-13,2000\n",
        ",007,NA\n2020-01-06,1.5,\n2020-01-13,,2000\n",
        "NA,week,007,isPartial\n2000,2020-01-13,NaN,False\n,2020-01-06,1.5,False\n",
        "Shops\nshop,2020-01-06,2020-01-13,Total\n007,1.5,,1.5\nNA,,2000,2000\nTotal,1.5,2000,2001.5\n",
        "shop,2020-01-06,2020-01-13\n007,1.5,\nNA,,2000\nTotal,1.5,2000\nSource: tills\n",
        "shop,2020-01-06,2020-01-13\n007,1.5,\n\nOthers\nstore,2019-12-30,2020-01-13\nNA,,2000\n",
        "Laden;06.01.2020;13.01.2020\n007;1,5;\nNA;;2000\n",
        "id;Stichtag;y\n007;06.01.2020;1,5\n007;13.01.2020;\nNA;13.01.2020;2000\n",
        "Old\nweek,007\n2020-01-06,1.5\n\nNew\nweek,007,NA\n2020-01-13,,2000\n",
        "".join(json.dumps(record) + "\n\n" for record in RECORDS).replace("null", "NaN"),
        json.dumps(RECORDS, indent=1),
        *(module.compress(LONG.encode()) for module in (gzip, bz2, lzma)),
        zipped({"data/a.txt": gzip.compress(LONG.encode()), "__MACOSX/._a.txt": "x", "README.txt": "x"}),
        workbook(notes=[["Read me"]], hidden=CELLS[:2], data=[["Title"], [], *CELLS]),
        pd.DataFrame(RECORDS).astype({"ds": "datetime64[ns]"}).set_index("ds").to_parquet(),
    ],
)
def test_usual_forms_read_alike_and_ids_stay_text(content):
    assert sorted(read(content)) == ROWS


def test_a_clean_file_gets_no_note_and_is_never_held_as_text(monkeypatch):
    monkeypatch.delattr(delimited.blocks, "blocks_of")
    notes = []
    assert read(LONG, notes) == read("Title\n" + LONG.replace(",", ";").replace(".", ",")) == ROWS
    assert notes == []


@pytest.mark.parametrize(
    ("spellings", "meant"),
    [
        (
            "2020/1/13|13.01.2020|1/13/2020|13-Jan-20|Jan 13, 2020|Monday, January 13th 2020|13 janv. 2020|20200113|"
            "13 de enero de 2020|13 января 2020 г.|2020年1月13日|43843|1578873600000|2020-01-13 - 2020-01-19|"
            "2020-01-13 00:00:00 UTC|２０２０-０１-１３|2020-W03|2020w3|KW 3/2020",
            datetime(2020, 1, 13),
        ),
        ("1/13/2020 2:00 PM|13.01.2020 14:00|2020-01-13T14:00:00.000+09:00|2020011314", datetime(2020, 1, 13, 14)),
        ("2020-04|04/2020|Apr-20|avril 2020|2020M04|202004|2020 Q2|Q2 2020|2Q20|T2 2020", datetime(2020, 4, 1)),
    ],
)
def test_usual_date_spellings(spellings, meant):
    for text in spellings.split("|"):
        assert parse_moment(read(f"date\ta\n{text}\t1\n")[0][1]) == meant, text


def test_dates_may_stand_in_two_columns_or_be_years_across_the_header():
    assert read("Date,Time,a\n2020-01-13,9:00,1\n") == [("a", "2020-01-13T09:00:00", 1)]
    assert read("Year,Month,a\n2020,2,1\n2020,Mar,2\n") == [("a", "2020-02-01", 1), ("a", "2020-03-01", 2)]
    assert read("Country,2019,2020\nPeru,1999,2000\n") == [("Peru", "2019-01-01", 1999), ("Peru", "2020-01-01", 2000)]


@pytest.mark.parametrize(
    ("header", "cells", "meant"),
    [
        ("Jahr;Quartal", "2020;Q2", "2020-04-01"),
        ("Jahr;Quartal", "2020;2", "2020-04-01"),
        ("Année;Mois", "2020;avril", "2020-04-01"),
        ("Rok;Miesiąc", "2020;kwiecień", "2020-04-01"),
        ("Year;Month", "2020.0;4.0", "2020-04-01"),
        ("Jahr;KW", "2020;2", "2020-W02"),
        ("week", "202002", "2020-W02"),
        ("Woche", "2020-53", "2020-W53"),
        ("month", "2020-02", "2020-02-01"),
    ],
)
def test_a_part_of_a_year_is_told_by_its_name_or_its_cells(header, cells, meant):
    assert read(f"{header};a\n{cells};7\n") == [("a", meant, 7)]


def test_stacked_tables_with_years_across_keep_their_own_years():
    assert read("name,2020,2021\na,2022,2023\n\nname,2022,2023\nb,3,4\n")[1:3] == [
        ("a", "2021-01-01", 2023),
        ("b", "2022-01-01", 3),
    ]


@pytest.mark.parametrize("text", ["13/01/2020", "Jan 13, 2020", "43843"])
def test_records_take_none_of_the_looser_dates(text):
    with pytest.raises(HybridcastError, match="not a date"):
        parse_moment(text)


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ("1.234,5|1.234|7", [1234.5, 1234, 7]),
        ("1,234.5|1,234|12,34,567", [1234.5, 1234, 1234567]),
        ("1\u202f234,5|1'234|0,125", [1234.5, 1234, 0.125]),
        ("(1.5)|−2|3-|1E3|+4", [-1.5, -2, -3, 1000, 4]),
        ("$1,200.50|-€3|12.5%|<1|<0.1", [1200.5, -3, 0.125, 0.5, 0.05]),
        ("1.234|2.345", [1.234, 2.345]),
    ],
)
def test_usual_number_spellings(cells, meant):
    rows = "".join(f"{2000 + at}\t{cell}\n" for at, cell in enumerate(cells.split("|")))
    assert [value for *_, value in read("year\ta\n" + rows)] == meant


@pytest.mark.parametrize(
    ("content", "last", "said"),
    [
        ("Sales\nds,a\n2020,1\nTotal,1\n", ("a", "2020-01-01", 1), "not data: 1 ('Sales'), 4 ('Total, 1')"),
        ("ds,a\n2020,<1\n", ("a", "2020-01-01", 0.5), "Line 2: '<1' in 'a' is read as half"),
        ("ds,a\n2020,1\n2021,-\n", ("a", "2021-01-01", -1), "Line 3: '-' in 'a' is read as a missing"),
        ('ds,a\n2020,"1,234"\n', ("a", "2020-01-01", 1234), "is read as 1234"),
        ("ds,café\n2020,1\n".encode("cp1252"), ("café", "2020-01-01", 1), "Windows-1252: 'café'"),
        ("ds,a\n11/1/2020,1\n12/1/2020,2\n1/1/2021,3\n", ("a", "2021-01-01", 3), "read month first"),
        ("ds,a\n01.02.2020,1\n", ("a", "2020-02-01", 1), "read day first"),
        ("ds,a\n2020,1\n2020,1\n", ("a", "2020-01-01", 1), "Line 3 repeats"),
        ("ds,a,b\n2020,1,\n", ("a", "2020-01-01", 1), "no values: 'b'"),
        ("id,ds,y,price\nx,2020,1,9\n", ("x", "2020-01-01", 1), "not read: 'price'"),
        ("id,ds,y\nx,2020,1\nX,2021,1\n", ("X", "2021-01-01", 1), "'x' and 'X' are read as two"),
        ("EU\nds,y\n2020,1\nUS\nds,y\n2020,2\n", ("US", "2020-01-01", 2), "named by their titles"),
        ("EU\nid,ds,y\nx,2020,1\nUS\nid,ds,y\nx,2020,2\n", ("US/x", "2020-01-01", 2), "named by their titles"),
    ],
)
def test_whatever_is_inferred_or_left_out_gets_a_note(content, last, said):
    notes = []
    assert read(content, notes)[-1] == last
    assert said in " ".join(notes)


@pytest.mark.parametrize(
    ("content", "cause", "hints", "last"),
    [
        ("ds,a\n01/02/2020,1\n", "Line 2: '01/02/2020' .*--date-order mdy", {"date_order": "mdy"}, "2020-01-02"),
        ("ds;a\n2020;1.234\n", "Line 2: '1.234' .* thousands or decimals.* --decimal", {"decimal": "comma"}, 1234),
        ("ds\ta\n2020\t1,234\n", "Line 2: '1,234' .* --decimal", {"decimal": "comma"}, 1.234),
        ("ds,обувь\n2020,1\n".encode("cp1251"), "Line 1 .* --encoding", {"encoding": "cp1251"}, "обувь"),
        ("ds,Łódź\n2020,1\n".encode("cp1250"), "Line 1 .* --encoding", {"encoding": "cp1250"}, "Łódź"),
        ("id,ds,a,b\nx,2020,1,2\n", "Any of 'a', 'b' .* --value", {"value": "B"}, 2),
        ("store,ds,sales\n1,2020,5\n2,2020,6\n", "Line 3: .* comes twice .* line 2.* --id", {"id": "store"}, "2"),
        ("id,ds,y\nx,2020,5\nx,2020-01,6\n", "Line 3: .* 5 and 6.* --duplicates", {"duplicates": "mean"}, 5.5),
        ("id,ds,y\nx,2020,5\nx,2020,5\nx,2020,1\n", "Line 4", {"duplicates": "sum"}, 11),
        (
            "ds,a\n2020-01-06 09:13,1\n" + "".join(f"2020-01-{day:02} 17:00,2\n" for day in range(6, 12)),
            "Line 3: 2020-01-06 comes twice",
            {"duplicates": "sum", "frequency": "day"},
            "2020-01-11",
        ),
        (
            "ds,a\n" + "".join(f"2020-01-{day:02} 17:00,1\n" for day in range(6, 12)) + "2020-01-11 18:20,1\n",
            "Line 8: .* two times of day.* --duplicates",
            {"duplicates": "sum", "frequency": "week"},
            2,
        ),
        ("ds,a\n202012,1\n202013,2\n", "Line 3: .* --frequency week", {"frequency": "week"}, "2020-W13"),
        ("id,ds,y\nx,2020,5\nx,2020,1\n", "Line 3", {"duplicates": "last"}, 1),
        ("m,c,ds,y\na,p,2020,1\na,q,2020,2\nb,p,2020,3\n", "--group", {"group": ("m", "c")}, "b/p"),
        ("a,b\n1,2000\n", "name it with --time", {"time": "b"}, "2000-01-01"),
        (zipped({"a.csv": "x", "in/b.csv": LONG}), "'a.csv', 'in/b.csv'.* --sheet", {"sheet": "b.csv"}, 2000),
        (workbook(eu=CELLS, us=CELLS[:2]), "'eu', 'us'.* --sheet", {"sheet": "US"}, 1.5),
    ],
)
def test_a_doubt_names_its_place_and_the_flag_that_settles_it(content, cause, hints, last):
    with pytest.raises(HybridcastError, match=cause):
        read(content)
    assert last in read(content, **hints)[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        (LONG.replace("1.5", "lots"), "Line 2: 'lots' in 'y' is not a number"),
        (LONG.replace("1.5", "1e300"), "Line 2: .* is not a number within"),
        (LONG.replace("1.5", "1,5"), "Line 2 has 4 cells"),
        (LONG.replace("2000", '"2,5"'), "Line 4: .* decimal comma, and line 2: .* decimal point"),
        (LONG.replace("2020-01-06", "soon"), "Line 2: 'soon' is not a date"),
        (LONG.replace("2020-01-13", "2020-02-30"), "Line 3: '2020-02-30' is not a date"),
        (LONG.replace("NA,2020-01-13", "NA,"), "Line 4 has no date"),
        (LONG.replace("NA", ""), "Line 4 names no series"),
        (LONG.replace("007", '"0\n07"').replace("2000", "x"), "Line 6: 'x'"),
        ('ds,y,id\n2020,1,"a\n2021,2,a\n', "Line 2 opens a quote"),
        ("ds,a\n13/01/2020,1\n01/14/2020,2\n", "Line 3: .* day first, nor line 2"),
        ("ds,a\n2020,1\nEurope\n2021,2\n", "Line 3: 'Europe' is not a date"),
        ("date,a,a\n2020-01-06,1,2\n", "Two columns are named 'a'"),
        ("2020-01-06,1\n2020-01-13,2\n", "first line holds data"),
        ('{"ds":"2020","y":1}\n{"ds":"2021"\n', "Line 2 is not one JSON object"),
        (gzip.compress(LONG.encode())[:-9], "damaged"),
        (b"PAR1\0\0", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x01", "neither text"),
        (workbook(data=[["ds", "a"], ["2020", "=1+1"]]), "cell B2 has no stored result"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(content, cause):
    with pytest.raises(HybridcastError, match=cause):
        read(content)


def test_a_fault_far_below_the_head_is_found():
    rows = "".join(f"s{at},2020,1\n" for at in range(300))
    for fault, cause in ("x,2020,1,5", "302 has 4 cells"), ("x,later,1", "302: 'later'"), ("x,2020,inf", "302: inf"):
        with pytest.raises(HybridcastError, match=cause):
            read(f"id,ds,y\n{rows}{fault}\n")
    with pytest.raises(HybridcastError, match="thousands or decimals"):
        read(f"id,ds,y\n{rows}x,2020,1.234\n".replace(",", ";"))


def test_stored_numbers_are_not_subject_to_the_decimal_mark():
    rows = read(workbook(data=[["ds", "a"], [2020, 1.234], [2021, "2,5"]]))
    assert rows == [("a", "2020-01-01", 1.234), ("a", "2021-01-01", 2.5)]


def test_the_limit_bounds_what_a_file_unpacks_to():
    large = LONG + "\n" * 100_000
    repeated = pd.DataFrame({"ds": [2020] * 50_000, "y": 1}).to_parquet()
    for content in gzip.compress(large.encode()), zipped({"a": large}), workbook(data=[["x" * 30_000]] * 3), repeated:
        assert len(content) < 20_000
        with pytest.raises(HybridcastError, match="unpacks to more than 20000 bytes"):
            read(content, largest=20_000)


def test_parquet_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(HybridcastError, match=r"pip install '\.\[parquet\]'"):
        read(b"PAR1\0")


@pytest.mark.parametrize(
    ("ids", "names"),
    [((5, 9, 2), {"IA", "ID", "IL"}), (('"0,5"', '"0,9"', '"0,2"'), {"IA", "ID", "IL"}), ((1, 2, 3), None)],
)
def test_a_column_named_id_is_a_series_if_it_moves_like_the_others(ids, names):
    rows = "".join(f"2020-01-{6 + 7 * week:02},{week},{value},{2 * week}\n" for week, value in enumerate(ids))
    if names:
        assert {series for series, _, _ in read("week,IA,ID,IL\n" + rows)} == names
    else:
        with pytest.raises(HybridcastError, match="--value"):
            read("week,IA,ID,IL\n" + rows)
