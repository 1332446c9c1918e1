"""How long-running work reports to its caller, without knowing whether there is a terminal."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from training.validation.stretches import Progress


class Reporter(NamedTuple):
    """Where notes and progress go. A function that only makes notes takes the `note` callable alone."""

    note: Callable[[str], None]  # Receives one sentence for the user.
    progress: Callable[[], AbstractContextManager["Progress"]]  # Opens a display to which tasks can be added.
