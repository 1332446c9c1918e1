import numpy as np

from hybridcast_online.posts.counting import discovered, tally


def test_hashed_mentions_count_as_sets_would_however_they_are_repeated_and_shuffled():
    random = np.random.default_rng(0)
    ids, accounts = (random.integers(-(2**63), 2**63 - 1, size) for size in (600, 40))
    author_of = dict(zip(ids, accounts[random.zipf(1.5, 600) % 40], strict=True))
    famous = set(accounts[:8])
    cells, posts = random.integers(0, 5, 2000), random.choice(ids, 2000)
    authors = np.array([author_of[post] for post in posts])
    found = tally(cells, posts, authors, np.array([author in famous for author in authors]))

    assert found.cells.tolist() == [0, 1, 2, 3, 4]
    assert found.excess.all()
    for cell in range(5):
        written = {author: len(set(posts[(cells == cell) & (authors == author)])) for author in accounts}
        assert found.counts[cell] == sum(min(count, 10) for count in written.values())
        assert found.counts[cell] + found.excess[cell] == len(set(posts[cells == cell]))
        assert found.authors[cell] == sum(count > 0 for count in written.values())
        assert found.influencers[cell] == sum(min(written[author], 10) for author in famous)


def test_repeats_that_differ_give_one_answer_in_either_order():
    mentions = np.array([0, 0]), np.array([7, 7]), np.array([1, 2]), np.array([False, True])
    for step in 1, -1:
        given = [column[::step] for column in mentions]
        assert [column.tolist() for column in tally(*given)] == [[0], [1], [1], [1], [0]]
        assert tally(*given, np.array([3.0, 5.0])[::step]).counts.tolist() == [5]


def test_a_topic_needs_five_distinct_authors():
    topics, authors = np.array([9] * 5 + [3] * 1000), np.array([*range(5), *np.arange(1000) % 4])
    assert discovered(topics, authors).tolist() == [9]


def test_no_mentions_give_no_cells():
    none = np.zeros(0, np.int64)
    assert not len(tally(none, none, none, none > 0).counts)
    assert not len(discovered(none, none))
