"""Estimating a local model's parameters for each series. A new one is a file and a line in `estimates`."""
