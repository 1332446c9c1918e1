"""Columns that describe a row and not a series: identifiers, ranks and free text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hybridcast.files.cells import Block
from hybridcast.files.parsing.dates import is_regular
from hybridcast.files.parsing.headings import IDENTIFIER, POST_WORDS, RANKS, folded
from hybridcast.files.parsing.numbers import is_missing, is_number
from hybridcast.files.parsing.spellings import is_date, spelling
from hybridcast.files.table import combined
from hybridcast_online.series.periods import parse_moment

_LEAST_ROWS, _LEAST_DATES = 5, 4  # In a smaller table, a name that comes once may well be a series'.
_SAMPLE = 200
_DIGITS = re.compile(r"'?\d+|\d(\.\d+)?[eE]\+1\d", re.ASCII)  # A spreadsheet rounds a long id to 1.87E+18.


def is_rank(block: Block, column: int) -> bool:
    return folded(block.header[column]) in RANKS and all(text.isdigit() for text in _sample(block, column))


def is_identifier(block: Block, column: int) -> bool:
    """Whether the column holds numbers that only identify something.

    A name is not enough, since "face id" may be a search term: the numbers must be long, constant or in sequence too.
    """
    if not IDENTIFIER.fullmatch(folded(block.header[column])):
        return False
    texts = _sample(block, column)
    if not texts or not all(map(_DIGITS.fullmatch, texts)):
        return False
    if min(map(len, texts)) >= 6:
        return True
    steps = np.diff([float(text.lstrip("'")) for text in texts])
    return len(texts) >= _LEAST_ROWS and bool((steps > 0).all() or (steps < 0).all() or not steps.any())


def varies_by_row(block: Block, column: int) -> bool:
    """Whether the column has a new text on most rows, so that each series named by it would have a value or two."""
    body = block.body
    if block.across or len(body.lines) < _LEAST_ROWS:
        return False
    distinct = len(pd.unique(body.numbers[column] if column in body.numbers else body.codes[:, column]))
    return 2 * distinct > len(body.lines) and len(body.text(block.time).categories) >= _LEAST_DATES


def describes_a_row(block: Block, column: int) -> bool:
    """Whether the column holds each row's own identifier, address or text."""
    if column in block.body.numbers and not IDENTIFIER.fullmatch(folded(block.header[column])):
        return False
    texts = _sample(block, column)
    if not texts or not (is_identifier(block, column) or not any(map(is_number, texts[:3]))):
        return False
    return 2 * sum(map(is_date, texts[:10])) < len(texts[:10]) and varies_by_row(block, column)


def sign_of_posts(block: Block, columns: Sequence[int], keys: Sequence[int], finer: int | None) -> int | None:
    """Return the column that shows each row to be a post, or None if the rows may be the periods of series.

    They may be if some column, or none, leaves one row to a date, and either the dates are evenly spaced or nothing is
    named as a post's. `keys` are the columns that the user gave for the series.
    """
    signs = [at for at in columns if describes_a_row(block, at)]
    if not signs:
        return None
    of_posts = [at for at in signs if POST_WORDS.search(folded(block.header[at]))]
    dates = block.body.text(block.time)
    spellings = [spelt.dates for text in dates.categories if (spelt := spelling(text))]
    readings = [[parse_moment(text) for text in order if text] for order in zip(*spellings, strict=True)]
    readings = [moments for moments in readings if len(moments) == len(dates.categories)]
    if not readings:
        return None
    on_the_hour = not any(moment.minute or moment.second for moment in readings[0])
    periods = pd.factorize(np.array([moment if on_the_hour else moment.date() for moment in readings[0]]))[0]
    places = [periods[dates.codes], *(block.body.text(at).codes for at in [*keys, finer] if at is not None)]
    labels = [
        block.body.text(at).codes
        for at in columns
        if at not in signs
        and not varies_by_row(block, at)
        and (IDENTIFIER.fullmatch(folded(block.header[at])) or not any(map(is_number, _sample(block, at)[:3])))
    ]
    rows = len(dates)
    one_each = any(
        combined([*places, *chosen]).max() + 1 >= 0.98 * rows
        and (not chosen or 3 * (combined(chosen).max() + 1) <= rows)
        for chosen in ([], *([label] for label in labels), labels)
    )
    # Series that are sampled at odd times of day have a row on most days, and the posts of an account do not.
    sparse = not on_the_hour and bool(keys) and 2 * rows < (periods.max() + 1) * (combined(places[1:]).max() + 1)
    if one_each and (not of_posts or (not sparse and any(map(is_regular, readings)))):
        return None
    return (of_posts or signs)[0]


def _sample(block: Block, column: int) -> list[str]:
    return [text for text in block.body.take(slice(_SAMPLE)).text(column) if not is_missing(text)]
