"""Formatting an alert for Slack, so that nothing a producer wrote becomes a link, a mention or markup."""

import html
import re

import msgspec

from hybridcast_online.errors import printable
from streams.records.types import AlertRecord

HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")
_LIMIT = 3000  # Characters in a text object. Counted here in bytes, which are never fewer.
# Slack's clients link a bare address even in plain text, and servers that imitate Slack act on a bare @name.
_LIVE = re.compile(r"(?<=@)(?=\w)|(?<=:)(?=//)|(?<=\w\.)(?=[^\W\d_]{2})")
_BREAK = "\N{ZERO WIDTH SPACE}"


def slack_message(alert: AlertRecord) -> bytes:
    headline = f"{alert.kind.replace('_', ' ').capitalize()}: {alert.series}"
    details = [f"Period {alert.period}", f"onset {alert.onset}", *(f"{k}={v}" for k, v in alert.tags.items())]
    return msgspec.json.encode(
        {
            "text": _inert(f"{headline} — {alert.message}"),  # For notifications.
            "blocks": [
                *({"type": "section", "text": _plain(text)} for text in (headline, alert.message) if text),
                {"type": "context", "elements": [_plain(" · ".join(details))]},
            ],
            "mrkdwn": False,
            "parse": "none",
            "unfurl_links": False,
            "unfurl_media": False,
        }
    )


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": _inert(text), "emoji": False}


def _inert(text: str) -> str:
    escaped = html.escape(_LIVE.sub(_BREAK, printable(text)), quote=False).encode()
    if len(escaped) <= _LIMIT:
        return escaped.decode()
    kept = escaped[: _LIMIT - len("…".encode())].decode(errors="ignore")
    return re.sub(r"&\w*$", "", kept) + "…"  # Not half of an entity.
