"""The torch networks, each with its training. Nothing outside this package imports torch."""
