"""`hybridcast worker`."""

from streams.worker import run_worker as run

__all__ = ["run"]
