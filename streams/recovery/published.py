"""From the alerts topic back to a series' ledger of alerts."""

from hybridcast_online.alerts import ledger
from hybridcast_online.alerts.registry import FORECAST_KINDS, PERIOD_KINDS
from hybridcast_online.errors import RejectionError
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Sent, SeriesState, Status
from streams.records.types import AlertRecord

_MOST_ATTEMPTS = 1000


def note_published(state: SeriesState, alert: AlertRecord, grid: Grid) -> None:
    """Enter an alert or a retraction, unless the ledger has come further. The order of the records does not matter.

    No correction can retract the alert until the detectors have found it again, since another model may have raised it.
    """
    kind, named = alert.retracts_kind or alert.kind, alert.retracts or alert.id
    if kind not in (*FORECAST_KINDS, *PERIOD_KINDS):
        return
    ids = (ledger.alert_id(alert.series, kind, alert.period, attempt) for attempt in range(_MOST_ATTEMPTS))
    if (attempt := next((attempt for attempt, own in enumerate(ids) if own == named), None)) is None:
        return
    try:
        period, onset = (grid.period(moment) for moment in grid.read([alert.period, alert.onset]))
    except RejectionError:
        return
    status, known = Status.RETRACTED if alert.retracts else Status.STANDING, ledger.entry(state, kind, period)
    is_recent = period >= state.counts.end - 1 - ledger.REWIND
    if is_recent and (known is None or (known.attempt, known.status) < (attempt, status)):
        ledger.enter(state, Sent(kind, period, onset, alert.magnitude, attempt, 0, None, status))
