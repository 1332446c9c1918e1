"""Judging models on periods that they were not trained on."""
