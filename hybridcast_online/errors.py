"""Errors whose message is one sentence, written for the user."""


class HybridcastError(ValueError):
    """The input, a setting or a stored file cannot be used, and the message says why."""


class RejectionError(HybridcastError):
    """One value is refused. `reason` is the stable code that the rejected topic carries."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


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
