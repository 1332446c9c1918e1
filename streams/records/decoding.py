"""From the bytes of an input record to an observation, or to the reason for rejecting it."""

import math
import time
from datetime import datetime, timedelta
from functools import lru_cache

import msgspec
from msgspec import UNSET

from hybridcast_online.arrays import LARGEST_VALUE
from hybridcast_online.errors import RejectionError, quoted
from hybridcast_online.series.ingest import LAST_TIMESTAMP, UNTIMED, Observation
from hybridcast_online.series.periods import parse_moment
from hybridcast_online.series.state import DEFAULT_SIGNAL
from streams.records.types import Consumed, CountRecord, SignalRecord
from streams.settings import Settings

_EPOCH = datetime(1970, 1, 1)


def seconds_of(record: Consumed) -> float:
    """A record's timestamp in seconds, or the present time if it has none.

    Kafka's unit is the millisecond. A timestamp that would then be past the year 2106 is in micro- or nanoseconds.
    """
    if record.timestamp is None or record.timestamp < 0:
        return time.time()
    seconds = record.timestamp / 1000
    while seconds >= LAST_TIMESTAMP:
        seconds /= 1000
    return seconds


class Decoder:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._grid = settings.spec.grid
        self._signals_topic = settings.topic("signals")
        self._counts, self._signals = msgspec.json.Decoder(CountRecord), msgspec.json.Decoder(SignalRecord)
        # The records of a batch have few distinct dates and timestamps, so these caches nearly always hit.
        self._period = lru_cache(maxsize=4096)(self._parse_period)
        self._period_at = lru_cache(maxsize=64)(self._containing)

    def observe(self, record: Consumed) -> Observation:
        """Decode a consumed record, and note its partition and offset. Raises RejectionError."""
        is_signal = record.topic == self._signals_topic
        observation = self.decode(record.value, is_signal, seconds_of(record))
        observation.place = 2 * record.partition + is_signal, record.offset
        if record.timestamp is None or record.timestamp < 0:
            observation.timestamp = UNTIMED
        return observation

    def decode(self, payload: bytes | None, is_signal: bool, seconds: float) -> Observation:
        """Decode and check a payload. `seconds` is the record's timestamp. Raises RejectionError."""
        record = self._parse(payload, is_signal)
        observation = Observation(self._name(record.series, "series id"), min(max(int(seconds), 1), LAST_TIMESTAMP))
        if isinstance(record, SignalRecord):
            observation.signal = DEFAULT_SIGNAL if record.name is None else self._name(record.name, "signal name")
        elif record.delete:
            observation.delete = True
            return observation
        elif record.tags is not None:
            observation.tags = self._tags(record.tags)

        if record.period is UNSET or record.value is UNSET:
            raise RejectionError(
                "missing_field", f"The record has no {'period' if record.period is UNSET else 'value'}."
            )
        observation.period = self._period(record.period)
        if observation.period > self._period_at(observation.timestamp) + self._settings.max_periods_ahead:
            raise RejectionError(
                "future_period",
                f"{self._grid.label(observation.period)} is more than {self._settings.max_periods_ahead} periods "
                "after the record's timestamp.",
            )
        observation.value, observation.total = _number(record.value, "value"), _number(record.total, "total")
        if observation.total < 0:
            raise RejectionError("bad_value", f"The total {quoted(record.total)} is negative.")
        observation.backfill = bool(record.backfill)
        return observation

    def _parse(self, payload: bytes | None, is_signal: bool) -> CountRecord | SignalRecord:
        if not payload:
            raise RejectionError("empty", "The record has no payload.")
        if len(payload) > (limit := self._settings.max_record_bytes):
            raise RejectionError("too_large", f"The record has {len(payload)} bytes, and the limit is {limit}.")
        try:
            text = payload.decode().removeprefix("\ufeff")
            return self._signals.decode(text) if is_signal else self._counts.decode(text)
        except UnicodeDecodeError:
            raise RejectionError("not_utf8", "The record is not UTF-8 text.") from None
        except msgspec.ValidationError as error:
            cause = str(error)
            reason = "missing_field" if "missing" in cause else "bad_value" if "out of range" in cause else "wrong_type"
            raise RejectionError(reason, f"{cause}.") from None
        except (msgspec.DecodeError, RecursionError) as error:
            raise RejectionError("not_json", f"The record is not JSON: {error}.") from None

    def _name(self, text: str, what: str) -> str:
        limit = self._settings.max_id_length
        if not 0 < len(text) <= limit:
            raise RejectionError("bad_id", f"The {what} has {len(text)} characters, and must have 1 to {limit}.")
        return text

    def _tags(self, tags: dict[str, str]) -> dict[str, str]:
        if len(tags) > (limit := self._settings.max_tags):
            raise RejectionError("too_many_tags", f"The record has {len(tags)} tags, and the limit is {limit}.")
        return tags

    def _parse_period(self, text: str) -> int:
        return self._grid.period(parse_moment(text, self._grid.weekday))

    def _containing(self, timestamp: int) -> int:
        return self._grid.containing(_EPOCH + timedelta(seconds=timestamp))


def _number(value: float | str | None, field: str) -> float:
    if value is None:
        return math.nan
    try:
        number = float(value)
    except ValueError:
        raise RejectionError("wrong_type", f"The {field} {quoted(value)} is not a number.") from None
    if not abs(number) <= LARGEST_VALUE:
        raise RejectionError("bad_value", f"The {field} {quoted(value)} is not a number within ±{LARGEST_VALUE:g}.")
    return number
