"""Output records as lines for people."""

from streams.records import AlertRecord, ForecastRecord, RejectedRecord


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.3g}"


def describe(record: object) -> str:
    if isinstance(record, AlertRecord):
        return f"{record.period}  {record.kind:<11}  {record.series}: {record.message}"
    if isinstance(record, RejectedRecord):
        return (
            f"{record.topic}[{record.partition}]@{record.offset}  {record.reason}: {record.message}  {record.payload}"
        )
    assert isinstance(record, ForecastRecord)
    parts = [f"next {number(record.forecast[0])} (80%: {number(record.lo80[0])} to {number(record.hi80[0])})"]
    if record.growth is not None:
        parts.append(f"growth {record.growth:+.0%}")
    if record.status != "ok":
        parts.append(record.status)
    return f"{record.as_of}  {record.series}: {', '.join([*parts, *record.active])}  [{record.model}]"
