"""The rules by which posts count. No result depends on the order of the posts, or on how often one is repeated.

A *mention* is one topic of one post, and a *cell* is one topic in one period. Topics, cells, posts and authors are
whole numbers here, such as codes or hashes. A post without an author is its own author, so that the rules about authors
become rules about posts where there are none.

- A post counts once in a cell, by its id.
- An author adds at most `MOST_POSTS_OF_AUTHOR` posts to a cell.
- A topic is a series once it has had `LEAST_AUTHORS`, in any periods. It then runs from the period of its first post,
  with all of its posts, and with 0 for each period that has none.
- For shares, the total is the count of one more topic, which every post has.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask

LEAST_AUTHORS = 5  # Most hashtags are used once, or by one account.
MOST_POSTS_OF_AUTHOR = 10  # Few people post more on one topic, and a flood then adds no more than ten people would.
INFLUENCER_FOLLOWERS = 10_000  # By default, an account with more is an influencer.
AUTHORS_SIGNAL, INFLUENCERS_SIGNAL = "authors", "influencers"


class Tally(NamedTuple):
    """An entry for each cell that has a mention, in ascending order."""

    cells: Ints
    counts: Floats  # Of the posts, or the sum of their values.
    authors: Ints
    influencers: Ints  # The posts of influencers.
    excess: Ints  # The posts that are left out, since their authors had too many.


def tally(cells: Ints, posts: Ints, authors: Ints, influential: Mask, values: Floats | None = None) -> Tally:
    """Count mentions, of which each array has one entry for each.

    With `values`, such as likes, those are summed, and an author with too many posts adds the allowed number at their
    mean. Of the repeats of a post, the one with the greatest value holds, and then one that is influential.
    """
    order = np.lexsort((authors, ~influential, *(() if values is None else (-values,)), posts, cells))
    order = order[_starts(cells[order], posts[order])]
    order = order[np.lexsort((authors[order], cells[order]))]
    by_author = _starts(cells[order], authors[order])
    written = np.diff(by_author, append=len(order))
    allowed = np.minimum(written, MOST_POSTS_OF_AUTHOR)
    added = allowed if values is None else np.add.reduceat(values[order], by_author) * (allowed / written)
    of_influencers = np.minimum(np.add.reduceat(influential[order], by_author, dtype=np.int64), allowed)

    owners = cells[order[by_author]]
    by_cell = _starts(owners)
    return Tally(
        owners[by_cell],
        np.add.reduceat(added, by_cell, dtype=np.float64),
        np.diff(by_cell, append=len(owners)),
        np.add.reduceat(of_influencers, by_cell),
        np.add.reduceat(written - allowed, by_cell),
    )


def discovered(topics: Ints, authors: Ints) -> Ints:
    """The topics that are series, in ascending order, given the topic and the author of each mention."""
    order = np.lexsort((authors, topics))
    distinct, counts = np.unique(topics[order[_starts(topics[order], authors[order])]], return_counts=True)
    return distinct[counts >= LEAST_AUTHORS]


def _starts(*columns: Ints) -> Ints:
    """Where each run of equal rows starts."""
    is_new = np.ones(len(columns[0]), bool)
    is_new[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return np.flatnonzero(is_new)
