"""The models of the five papers, and the classical ones that they build on. None is on the default path."""
