"""A simulator of attention series: searches, mentions, views, players and followers. Start at `series.py`."""
