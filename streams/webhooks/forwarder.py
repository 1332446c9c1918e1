"""Forwarding alerts from their topic to a webhook, each at least once."""

import time
from collections import OrderedDict
from collections.abc import Callable

import msgspec

from hybridcast_online.errors import HybridcastError, quoted
from streams.broker.resuming import ResumingSubscription
from streams.broker.topics import Cluster
from streams.records.types import AlertRecord
from streams.webhooks import slack
from streams.webhooks.client import UndeliveredError, Webhook

LEAST_PATIENCE = 60  # Seconds. A short --idle-exit must outlast a rate limit, or the receiver's restart.
_LOOK_BACK = 1000  # Records of each partition whose ids a restart reads again.
_REMEMBERED = 100_000
_REPEAT_SECONDS = 60


def resume(
    cluster: Cluster, webhook: Webhook, series: str | None, from_beginning: bool, note: Callable[[str], None]
) -> ResumingSubscription:
    """Subscribe to the alerts from where the last run stopped. Progress is kept per URL and `series` filter."""
    group = f"{cluster.settings.prefix}.webhook.{webhook.digest('*' if series is None else series)}"
    subscription = ResumingSubscription(cluster, "alerts", group, from_beginning)
    if subscription.resumed:
        start = "where the last run stopped" + (" (--from-beginning is for a first run)" if from_beginning else "")
    else:
        start = f"the {'oldest' if from_beginning else 'next'} alert, since no progress is stored"
    note(f"Posting to {webhook.host} from {start}. Progress is kept in the group {group}.")
    if subscription.expired:
        note(f"Kafka has deleted {subscription.expired} of the alerts since the last run, so those cannot be posted.")
    return subscription


class Forwarder:
    def __init__(
        self,
        subscription: ResumingSubscription,
        webhook: Webhook,
        form: str | None,
        idle_exit: float | None,
        note: Callable[[str], None],
    ) -> None:
        self._subscription, self._webhook, self._note = subscription, webhook, note
        self._slack = form == "slack" if form else webhook.host in slack.HOSTS
        self._patience = None if idle_exit is None else max(idle_exit, LEAST_PATIENCE)
        self._seen = OrderedDict.fromkeys(
            alert.id for _, value in subscription.earlier(_LOOK_BACK) if (alert := _decoded(value))
        )
        self._noted: float | None = None

    def forward(self, value: bytes | None) -> bool:
        """Post the subscription's current record if it is an alert. Return False if it repeats one already posted."""
        if value is None or (alert := _decoded(value)) is None:
            return True
        if alert.id in self._seen:
            return False
        self._post(alert, slack.slack_message(alert) if self._slack else value)
        self._subscription.done()
        self._seen[alert.id] = None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return True

    def _post(self, alert: AlertRecord, body: bytes) -> None:
        host, which = self._webhook.host, f"the alert for {quoted(alert.series)}"
        self._noted = None
        try:
            self._webhook.post(body, alert.id, self._patience, self._waiting)
        except UndeliveredError as cause:
            raise HybridcastError(f"Cannot post to {host}: {cause}; the next run posts {which} again.") from None
        except KeyboardInterrupt:
            self._note(f"Stopped before {host} accepted {which}; the next run posts it again.")
            raise
        if self._noted is not None:
            self._note(f"{host} accepts alerts again.")

    def _waiting(self, cause: str) -> None:
        if self._noted is None or time.monotonic() - self._noted > _REPEAT_SECONDS:
            self._note(f"Waiting for {self._webhook.host}: {cause}.")
            self._noted = time.monotonic()
        self._subscription.renew()


def _decoded(value: bytes | None) -> AlertRecord | None:
    try:
        return msgspec.json.decode(value or b"", type=AlertRecord)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
