"""What only a whole panel shows: the series that have stopped, and those that have shifted together.

`closing.py` finds both, and `trends/allowance.py` keeps a shift out of each series' own alerts and growth.
"""
