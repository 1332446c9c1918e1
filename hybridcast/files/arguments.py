"""Notes and errors for a caller in Python. They are written once, with flags, which here become arguments."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hybridcast_online.errors import HybridcastError, OptionsError

_PACKAGES = ("hybridcast", "hybridcast_online", "streams", "training", "contextlib")
# The flags that are no argument of the same name with a value.
_PHRASES = {
    "--total none": "totals=False",
    "--total FILE": "table of totals=",
    "--signal press=FILE": "signals={'press': ...}",
    "--events FILE": "events=",
    "--json lists": ".left_out lists",
    "--signal": "signals=",
    "--total": "totals=",
    **{f"--{name}": f"{name.replace('-', '_')}=True" for name in ("posts", "align", "publish", "refusal-ok")},
}
_VALUE = r"(?:sum|mean|last|point|comma|dmy|mdy|ymd|zero|hour|day|week|month|quarter|year|cpu|\d{4})\b"
_USERS_TEXT = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_FLAG = re.compile(
    rf"{_USERS_TEXT}|(?<![^ (])(?:(?P<phrase>{'|'.join(_PHRASES)})\b"
    rf"|--(?P<name>[a-z]+(?:-[a-z]+)?)(?: (?P<values>{_VALUE}(?:(?:, | or ){_VALUE})*))?)"
)


def with_arguments(message: str) -> str:
    """Rewrite the flags in a message, and leave the user's own text alone.

    >>> with_arguments("'--id' comes twice; give --duplicates sum or last, or --posts.")
    "'--id' comes twice; give duplicates='sum' or 'last', or posts=True."
    """

    def argument(match: re.Match[str]) -> str:
        if not match["name"]:
            return _PHRASES.get(match["phrase"], match[0])
        values = re.sub(_VALUE, lambda word: word[0] if word[0].isdigit() else repr(word[0]), match["values"] or "")
        return f"{match['name'].replace('-', '_')}={values}"

    return _FLAG.sub(argument, message)


def warn(note: str) -> None:
    """Give a note as a warning about the line that called into hybridcast."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(with_arguments(note), stacklevel=level)


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Make any error name arguments instead of flags."""
    try:
        yield
    except OptionsError as error:
        together = ", ".join(f"{name}={value!r}" for name, value in error.options.items())
        advice = f" Together, with the first of each choice: {together}" * (len(error.options) > 1)
        raise HybridcastError(with_arguments(error.cause) + advice) from None
    except HybridcastError as error:
        if (message := with_arguments(str(error))) == str(error):
            raise
        raise HybridcastError(message) from None
