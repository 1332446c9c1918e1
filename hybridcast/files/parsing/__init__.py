"""From the text of a cell to a date, a number or a known column name."""
