"""The one reader of data files. `reader.py` lists its steps."""

from hybridcast.files.hints import Hints
from hybridcast.files.reader import read_bytes, read_file
from hybridcast.files.table import Table

__all__ = ["Hints", "Table", "read_bytes", "read_file"]
