"""Formatting alerts for Slack, so that nothing a producer wrote becomes a link, a mention or markup."""

import html
import re

import msgspec

from hybridcast_online.errors import printable
from streams.records.types import AlertRecord
from streams.webhooks.digest import Digest

HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")
INTERVAL = 1.0  # Seconds. Slack takes one post a second, and may drop a burst.
SHOWN, KINDS_SHOWN = 5, 8  # A digest's alerts of each kind, and its kinds: a message has 50 blocks at most.
_LINE_LIMIT = 700  # Bytes of an alert in a digest.
_LIMIT = 3000  # Characters in a text object. Counted here in bytes, which are never fewer.
# Slack's clients link a bare address even in plain text, and servers that imitate Slack act on a bare @name.
_LIVE = re.compile(r"(?<=@)(?=\w)|(?<=:)(?=//)|(?<=\w\.)(?=[^\W\d_]{2})")
_BREAK = "\N{ZERO WIDTH SPACE}"


def slack_message(alert: AlertRecord) -> bytes:
    headline = f"{_title(alert.kind)}: {alert.series}"
    details = [f"Period {alert.period}", f"onset {alert.onset}", *(f"{k}={v}" for k, v in alert.tags.items())]
    blocks = [*(_section(text) for text in (headline, alert.message) if text), _context(" · ".join(details))]
    return _message(f"{headline} — {alert.message}", blocks)


def slack_digest(digest: Digest) -> bytes:
    """The count of each kind, and then its first few alerts."""
    counts = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in digest.counts.items())
    headline = f"Alerts for {digest.period}: {counts}"
    blocks = [_section(headline)]
    for kind, count in list(digest.counts.items())[:KINDS_SHOWN]:
        blocks.append(_context(_title(kind) + (f": the first {SHOWN} of {count:,}" if count > SHOWN else ":")))
        shown = [held.alert for held in digest.ranked if held.alert.kind == kind][:SHOWN]
        blocks += [
            _section(f"{at}. {alert.series} — {alert.message}", _LINE_LIMIT) for at, alert in enumerate(shown, 1)
        ]
    return _message(headline, blocks)


def _message(notification: str, blocks: list[dict[str, object]]) -> bytes:
    inert = {"mrkdwn": False, "parse": "none", "unfurl_links": False, "unfurl_media": False}
    return msgspec.json.encode({"text": _inert(notification), "blocks": blocks, **inert})


def _title(kind: str) -> str:
    return kind.replace("_", " ").capitalize()


def _section(text: str, limit: int = _LIMIT) -> dict[str, object]:
    return {"type": "section", "text": _plain(text, limit)}


def _context(text: str) -> dict[str, object]:
    return {"type": "context", "elements": [_plain(text, _LIMIT)]}


def _plain(text: str, limit: int) -> dict[str, object]:
    return {"type": "plain_text", "text": _inert(text, limit), "emoji": False}


def _inert(text: str, limit: int = _LIMIT) -> str:
    escaped = html.escape(_LIVE.sub(_BREAK, printable(text)), quote=False).encode()
    if len(escaped) <= limit:
        return escaped.decode()
    kept = escaped[: limit - len("…".encode())].decode(errors="ignore")
    return re.sub(r"&\w*$", "", kept) + "…"  # Not half of an entity.
