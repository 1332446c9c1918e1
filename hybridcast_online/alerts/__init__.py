"""Alerts. `registry.py` lists the detectors, and `episodes.py` runs them and keeps each series' episodes."""
