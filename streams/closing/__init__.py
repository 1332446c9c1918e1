"""Closing each period in the stream. Start at `closer.py`."""
