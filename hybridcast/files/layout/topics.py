"""A file of posts as a series for each topic, by the rules of `hybridcast_online/posts/counting.py`.

Posts are counted straight into the periods that were asked for, since the distinct authors of days do not add up to
those of a week. Mentions are held as codes, and only the topics that become series get rows.
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from hybridcast.files.cells import categorical
from hybridcast.files.hints import Hints, Note, listed
from hybridcast.files.layout.post_columns import NO_AUTHORS, PostColumns
from hybridcast.files.layout.posts import values_of, whole_periods
from hybridcast.files.parsing.lists import form_of
from hybridcast.files.table import FILE_ID, Table, combined, identify
from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.errors import HybridcastError, OptionsError, option, quoted
from hybridcast_online.posts import counting
from hybridcast_online.posts.counting import LEAST_AUTHORS, MOST_POSTS_OF_AUTHOR, Tally
from hybridcast_online.posts.topics import LONGEST_TOPIC, MOST_TOPICS, within_limits

_MOST_VALUES = 10_000_000  # Of all series together, zeros included. They take about a gigabyte to read.
_STEP = 5000  # Distinct cells, between two reports of progress.


class _Posts(NamedTuple):
    """An entry for each row."""

    periods: Ints
    ids: Ints
    authors: Ints
    influential: Mask
    values: Floats | None

    def tally(self, cells: Ints, rows: Ints | slice = slice(None)) -> Tally:
        values = None if self.values is None else self.values[rows]
        return counting.tally(cells, self.ids[rows], self.authors[rows], self.influential[rows], values)


class _Mentions(NamedTuple):
    """An entry for each topic of each row."""

    rows: Ints
    series: Ints

    def among(self, series: Ints) -> "_Mentions":
        """Those of these series, which are numbered anew by their places among them."""
        places = np.full(int(self.series.max(initial=0)) + 1, -1)
        places[series] = np.arange(len(series))
        kept = (found := places[self.series]) >= 0
        return _Mentions(self.rows[kept], found[kept])


def by_topic(table: Table, parts: Sequence[PostColumns], hints: Hints, note: Note) -> Table:
    """Count a table with a row for each post, or sum its `y`. Its index has the rows' positions in the `parts`."""
    periods, labels = whole_periods(table.rows, hints, note)
    rows, periods = table.rows[periods >= 0], periods[periods >= 0]
    places = rows.index.to_numpy()
    posts = _posts(parts, places, periods, values_of(rows, note) if hints.value else None, note)
    mentions, topics = _mentions(parts, places, hints, note)

    groups = table.keys.drop(columns=FILE_ID, errors="ignore")
    group_of, topic_of = np.zeros(len(topics), np.int64), np.arange(len(topics))
    if len(groups.columns):
        pairs = mentions.series * len(groups) + groups.index.get_indexer(pd.Index(rows["unique_id"]))[mentions.rows]
        codes, distinct = pd.factorize(pairs)
        mentions, (topic_of, group_of) = mentions._replace(series=codes), np.divmod(distinct, len(groups))
    names = topics[topic_of]
    if hints.counted_topics is None:
        has_authors = any(part.authors is not None for part in parts)
        chosen = _discovered(mentions, posts, names, has_authors, note)
    elif not len(chosen := np.flatnonzero([name in hints.counted_topics for name in names])):
        raise HybridcastError("No post has a topic of the counts.")
    # A signal's file has 0 before a topic's first post, since the topic is known from the counts.
    firsts = np.full(len(names), 0 if hints.beside else len(labels))
    np.minimum.at(firsts, mentions.series, periods[mentions.rows])
    chosen = _fitting(chosen[np.argsort(names[chosen], kind="stable")], mentions, len(labels) - firsts, names, note)

    mentions = mentions.among(chosen)
    tally = posts.tally(mentions.series * len(labels) + periods[mentions.rows], mentions.rows)
    columns = {FILE_ID: names[chosen]} | {str(name): groups[name].to_numpy()[group_of[chosen]] for name in groups}
    ids, keys = identify(
        {name: categorical(np.arange(len(chosen)), texts) for name, texts in columns.items()}, [*columns]
    )
    note(
        f"{len(rows):,} rows make {len(keys):,} series, from {labels[0]} to {labels[-1]}, with 0 where a known topic "
        "has no post."
    )
    if excess := int(tally.excess.sum()):
        series, period = divmod(int(tally.cells[tally.excess.argmax()]), len(labels))
        note(
            f"An author adds at most {MOST_POSTS_OF_AUTHOR} posts to a topic in a period, which leaves out {excess:,}, "
            f"most of all from {quoted(ids[series])} on {labels[period]}; {option('author', NO_AUTHORS)} counts all."
        )
    return _table(tally, posts, firsts[chosen], labels, keys, parts, hints)


def _posts(parts: Sequence[PostColumns], places: Ints, periods: Ints, values: Floats | None, note: Note) -> _Posts:
    def codes(columns: list[pd.Categorical | None], fallback: Ints) -> Ints:
        """Number the cells of the stacked columns, and go on with `fallback` where they are missing."""
        united = union_categoricals(
            [
                categorical(np.full(len(part.topics), -1), []) if column is None else column
                for part, column in zip(parts, columns, strict=True)
            ]
        )
        return np.where(united.codes[places] >= 0, united.codes[places], len(united.categories) + fallback)

    ids = codes([part.ids for part in parts], np.arange(len(places)))
    once_a_period = int(combined([periods, ids]).max()) + 1
    if repeats := len(ids) - once_a_period:
        note(f"Rows that repeat a post's id add only topics that it did not have: {repeats:,}.")
    if moved := once_a_period - len(pd.unique(ids)):
        note(f"Ids that come again in another period count there too: {moved:,}.")
    marks = [np.zeros(len(part.topics), bool) if part.influential is None else part.influential for part in parts]
    return _Posts(periods, ids, codes([part.authors for part in parts], ids), np.concatenate(marks)[places], values)


def _mentions(parts: Sequence[PostColumns], places: Ints, hints: Hints, note: Note) -> tuple[_Mentions, np.ndarray]:
    """Find each row's topics, reading each distinct cell once. Return them as codes, and the names of those."""
    heading, column = parts[0].heading, union_categoricals([part.topics for part in parts])
    cell_of, used = pd.factorize(column.codes[places])
    cells = column.categories.to_numpy()[used].tolist()
    form = form_of(heading, cells)
    known: dict[str, int] = {}
    codes, sizes, is_cut = array("i"), np.zeros(len(cells), np.int64), np.zeros(len(cells), bool)
    advance = hints.tasks("Finding topics", len(cells) // _STEP)
    for at, cell in enumerate(cells):
        kept = within_limits(found := form.topics(cell))
        codes.extend([known.setdefault(topic, len(known)) for topic in kept])
        sizes[at], is_cut[at] = len(kept), len(kept) < len(found)
        if (at + 1) % _STEP == 0:
            advance(1)
    if not known:
        raise HybridcastError(f"{quoted(heading)} is read as {form.description}, and no post has a topic.")
    note(f"{quoted(heading)} is read as {form.description}.")
    counts = sizes[cell_of]
    if without := np.count_nonzero(counts == 0):
        note(f"Rows without a topic {'add only to the total' if hints.shares else 'are left out'}: {without:,}.")
    if cut := np.count_nonzero(is_cut[cell_of]):
        note(
            f"Only a post's first {MOST_TOPICS} topics of up to {LONGEST_TOPIC} characters count; rows that had "
            f"others: {cut:,}."
        )
    topics = np.frombuffer(codes, np.intc)[_ranges((np.cumsum(sizes) - sizes)[cell_of], counts)].astype(np.int64)
    return _Mentions(np.repeat(np.arange(len(counts)), counts), topics), np.fromiter(known, object, len(known))


def _discovered(mentions: _Mentions, posts: _Posts, names: np.ndarray, has_authors: bool, note: Note) -> Ints:
    sizes = np.bincount(mentions.series)
    frequent = np.flatnonzero(sizes >= LEAST_AUTHORS)  # Most topics are spared the sorting.
    candidates = mentions.among(frequent)
    chosen = frequent[counting.discovered(candidates.series, posts.authors[candidates.rows])]
    enough = f"{LEAST_AUTHORS} {'authors' if has_authors else 'posts'}"
    if not len(chosen):
        cause = f"No topic has the {enough} that a series needs"
        if has_authors and len(frequent):
            raise OptionsError(f"{cause}; {option('author', NO_AUTHORS)} goes by posts.", {"author": NO_AUTHORS})
        raise HybridcastError(f"{cause}; the commonest is {quoted(names[sizes.argmax()])}.")
    if len(rare := np.delete(np.arange(len(names)), chosen)):
        note(f"Topics with fewer than {enough} are left out: {_examples(rare, sizes, names)}.")
    return chosen


def _fitting(chosen: Ints, mentions: _Mentions, lengths: Ints, names: np.ndarray, note: Note) -> Ints:
    """Keep the series with the most posts, as many as fit in memory with their zeros."""
    sizes = np.bincount(mentions.series)
    order = np.argsort(-sizes[chosen], kind="stable")
    if not len(over := order[np.cumsum(lengths[chosen[order]]) > _MOST_VALUES]):
        return chosen
    note(
        f"The series would have over {_MOST_VALUES:,} values, so those with the fewest posts are left out: "
        f"{_examples(chosen[over], sizes, names)}. A coarser {option('frequency')} keeps more."
    )
    return np.delete(chosen, over)


def _examples(series: Ints, sizes: Ints, names: np.ndarray) -> str:
    commonest = series[np.argsort(-sizes[series], kind="stable")[:3]]
    return f"{len(series):,}, such as {listed(names[commonest].tolist())}"


def _table(
    tally: Tally,
    posts: _Posts,
    firsts: Ints,
    labels: list[str],
    keys: pd.DataFrame,
    parts: Sequence[PostColumns],
    hints: Hints,
) -> Table:
    """Lay out each series from its first period to the file's last, with its signals."""
    lengths = len(labels) - firsts
    periods, (series, period) = _ranges(firsts, lengths), np.divmod(tally.cells, len(labels))
    places = (np.cumsum(lengths) - len(labels))[series] + period
    layout = {
        "unique_id": pd.Categorical.from_codes(np.repeat(np.arange(len(keys)), lengths), keys.index),
        "ds": categorical(periods, labels),
    }

    def laid_out(numbers: Floats | Ints, counted: _Posts) -> Table:
        columns: dict[str, Floats] = {"y": np.zeros(len(periods))}
        columns["y"][places] = numbers
        if hints.shares and not hints.beside:
            everything = counted.tally(counted.periods)
            totals = np.zeros(len(labels))
            totals[everything.cells] = everything.counts
            columns["total"] = totals[periods]
        return Table(pd.DataFrame(layout | columns, copy=False), keys)

    signals = {}
    if any(part.authors is not None for part in parts) and not hints.beside:
        signals[counting.AUTHORS_SIGNAL] = laid_out(tally.authors, posts._replace(values=None))
    if any(part.influential is not None for part in parts):
        signals[counting.INFLUENCERS_SIGNAL] = laid_out(tally.influencers, posts._replace(values=None))
    return laid_out(tally.counts, posts)._replace(signals=signals)


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges of these starts and lengths, end to end."""
    return np.asarray(np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum()))
