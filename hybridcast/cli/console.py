"""The terminal: results on standard output; notes, logs and progress on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hybridcast.reporter import Reporter
from hybridcast_online.errors import printable

if TYPE_CHECKING:
    from training.validation.stretches import Progress as Tasks


def result(line: str) -> None:
    print(printable(line), flush=True)


def heading(line: str) -> None:
    print()
    result(line)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def show_logs(level: int) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("streams").setLevel(level)
    # Faust logs its every move under the name of the module that holds our subclasses.
    logging.getLogger("streams.broker.faust_consumer").setLevel(logging.WARNING)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)  # What matters in them is raised, and reported once.
    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # It warns of every ordinary rebalance.
    logging.getLogger().handlers[0].addFilter(_FewerRepeats())


class _FewerRepeats(logging.Filter):
    """In an outage the Kafka client logs every attempt to connect. Each of its messages passes once in ten seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("aiokafka"):
            place = record.pathname, record.lineno
            if record.created - self._shown.get(place, 0) < 10:
                return False
            self._shown[place] = record.created
        return True


@contextmanager
def progress() -> Iterator["Tasks"]:
    """Progress bars on a terminal, and a line for each task anywhere else."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:

        def begin(description: str, total: int) -> Callable[[int], None]:
            if not console.is_terminal:
                note(f"{description}…")
            return partial(bars.advance, bars.add_task(description, total=total))

        yield begin


TERMINAL = Reporter(note, progress)
