"""Errors whose message is one sentence, written for the user."""

import shlex
from collections.abc import Mapping


class HybridcastError(ValueError):
    """The input, a setting or a stored file cannot be used, and the message says why."""


class RejectionError(HybridcastError):
    """One value is refused. `reason` is the stable code that the rejected topic carries."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class OptionsError(HybridcastError):
    """A file can be read only with more options.

    `cause` says why. `options` has a value for each option that is needed, under its flag's name with underscores, such
    as `{"posts": True, "date_order": "dmy"}`. Where the cause leaves a choice, the value is the first that it names.
    """

    def __init__(self, cause: str, options: Mapping[str, str | int | bool]) -> None:
        super().__init__(cause, dict(options))
        self.cause, self.options = cause, dict(options)

    @property
    def flags(self) -> list[str]:
        """The options as the words of a command."""
        pairs = ((f"--{name.replace('_', '-')}", value) for name, value in self.options.items())
        return [word for flag, value in pairs for word in ([flag] if value is True else [flag, str(value)])]

    def __str__(self) -> str:
        if len(self.options) == 1:
            return self.cause
        return f"{self.cause} Together, with the first of each choice: {shlex.join(self.flags)}"


class FormatError(HybridcastError):
    """Something stored has a format version that this release does not read. It must not be taken for damaged."""

    def __init__(self, what: str, found: int, known: int) -> None:
        advice = ": it needs a newer hybridcast" if found > known else ""
        super().__init__(f"The {what} has format {found}, and this release reads format {known}{advice}.")


def quoted(text: object, limit: int = 60) -> str:
    """Show a user's text inside a message: escaped, on one line and of bounded length."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")


def printable(text: str) -> str:
    """Escape whatever a terminal would act on, such as a line break or a colour code in a series' name."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
