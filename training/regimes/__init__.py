"""Fitting DE4S."""
