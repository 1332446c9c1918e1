"""Seeded: a random panel, saved in a random dialect, reads back as itself."""

import csv
import gzip
import io
import random
from datetime import date, timedelta

import pytest

from hybridcast.files import Hints, read_bytes
from hybridcast_online import HybridcastError

NAMES = ["boots", "007", "NA", "a,b", 'the "it" bag', "x;y", "#ootd", "=1+1", "靴", "café", "two\nlines", "-5", "a|b"]
DATES = {
    "%Y-%m-%d": "dmy",
    "%d/%m/%Y": "dmy",
    "%m/%d/%y": "mdy",
    "%d.%m.%Y": "dmy",
    "%b %d, %Y": "mdy",
    "%Y%m%d": "ymd",
}
MARKS = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]  # For thousands and for decimals.


def saved(chance):
    """A file, the values that it states, and the flags that settle any doubt."""
    start, step = date(1995, 1, 1) + timedelta(chance.randrange(12_000)), chance.choice([1, 7])
    days = [start + timedelta(step * at) for at in range(chance.choice([1, 3, 12, 70]))]
    names, places = chance.sample(NAMES, chance.randint(1, 4)), chance.choice([0, 1, 3])
    largest = chance.choice([10, 2000, 1e7])
    cells = [(name, day) for name in names for day in days if day == start or chance.random() < 0.9]
    values = {cell: round(chance.uniform(-largest / 9, largest), places) for cell in cells}

    form, (thousands, decimal) = chance.choice(list(DATES)), chance.choice(MARKS)
    marks, empty = {ord(","): thousands, ord("."): decimal}, chance.choice(["", "NA", "null"])

    def cell(name, day):
        return f"{values[name, day]:,.{places}f}".translate(marks) if (name, day) in values else empty

    if chance.random() < 0.5:
        header = ["Series", "DATE", "ventes"]
        rows = [[name, f"{day:{form}}", cell(name, day)] for name in names for day in days]
    else:
        header, rows = ["Semaine", *names], [[f"{day:{form}}", *(cell(name, day) for name in names)] for day in days]
    chance.shuffle(rows)
    order = chance.sample(range(len(header)), len(header))
    rows = [[row[at] for at in order] for row in (header, *rows)]
    for _ in range(chance.choice([0, 0, 2])):
        rows.insert(chance.randint(0, len(rows)), [""] * chance.choice([0, len(header)]))
    rows = chance.choice([[], [["Report: all, by week"], []]]) + rows + chance.choice([[], [[], ["Source: tills"]]])

    text, separator = io.StringIO(), chance.choice(",;\t|")
    text.write(chance.choice(["", "", f"sep={separator}\r\n"]))
    csv.writer(text, delimiter=separator, quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])).writerows(rows)
    data = text.getvalue().replace("\r\n", chance.choice(["\n", "\r\n", "\r"]))
    data = data.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))
    stated = {(name, day.isoformat()): value for (name, day), value in values.items()}
    hints = Hints(decimal="point" if decimal == "." else "comma", date_order=DATES[form])
    return chance.choice([bytes, gzip.compress])(data), stated, hints


def stated_in(data, hints, notes):
    rows = read_bytes(data, hints, notes.append).table.rows.dropna()
    return {(series, day): value for series, day, value in rows.itertuples(index=False)}


@pytest.mark.parametrize("seed", range(4))
def test_with_its_flags_any_dialect_reads_back_and_without_them_none_is_misread_in_silence(seed):
    chance = random.Random(seed)
    for _ in range(15):
        data, stated, hints = saved(chance)
        assert stated_in(data, hints, []) == stated
        notes = []
        try:
            if stated_in(data, Hints(), notes) == stated:
                continue
        except HybridcastError as error:
            notes = [str(error)]
        assert any(flag in " ".join(notes) for flag in ("--decimal", "--date-order")), data
