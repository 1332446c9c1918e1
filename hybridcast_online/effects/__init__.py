"""The effects of holidays and planned events: found in a series' past, taken out for the models, and put back after.

`estimation.py` is the way in. `occasions.py` has the dates, `profiles.py` the shapes that an effect can take, and
`calendar_search.py` and `event_fit.py` estimate them.
"""
