"""The anomaly pass. It is a function of the values alone, and keeps nothing from one call to the next."""

import numpy as np

from hybridcast_online import pooling
from hybridcast_online.anomalies import repair
from hybridcast_online.anomalies.account import Anomalies, Episodes, Kind
from hybridcast_online.anomalies.evidence import CREDIBLE, Spans
from hybridcast_online.anomalies.jumps import Jumps, find_jumps
from hybridcast_online.anomalies.packing import Packing
from hybridcast_online.anomalies.scale import Scaled, from_logs
from hybridcast_online.anomalies.sparsity import before_launch
from hybridcast_online.anomalies.steps import SPAN, Steps, find_steps
from hybridcast_online.arrays import Floats, Mask, count_true, latest, observed_mean, ramp, since_first, taken
from hybridcast_online.series.spec import Spec

_FEWEST_COLUMNS = 3 * SPAN  # So that no window is empty.
_AT_ONCE = 210_000  # Values. More take more memory, and with fewer the calls cost more than the arithmetic.


def find_anomalies(values: Floats, spec: Spec) -> Anomalies:
    """Account for the last `Spec.detail` of `values` (series, periods), which end at each series' origin."""
    width = min(values.shape[1], spec.detail)
    values = latest(latest(values, width), max(width, _FEWEST_COLUMNS))
    starts = range(0, len(values), size := max(_AT_ONCE // values.shape[1], 1))
    *arrays, tables = zip(*(_account(values[at : at + size], spec) for at in starts), strict=True)
    weights, cleaned, levelled, *others = (np.concatenate(parts) if len(parts) > 1 else parts[0] for parts in arrays)
    episodes = Episodes.joined(
        *(table._replace(rows=table.rows + at) for table, at in zip(tables, starts, strict=True))
    )
    return Anomalies._make([weights[:, -width:], cleaned[:, -width:], levelled[:, -width:], *others, episodes])


def _account(values: Floats, spec: Spec) -> Anomalies:
    # 1. Leave out what came before the launch, and take out the cycles.
    unlaunched, spans = before_launch(values), Spans.of(spec)
    scaled = Scaled(np.where(unlaunched, np.nan, values) if unlaunched.any() else values, spec, spans)
    logs, season, missing = scaled.logs, scaled.season, np.isnan(scaled.values)
    packing = Packing(seen := ~np.isnan(logs))

    # 2. Find the jumps, and follow each to its end.
    jumps = find_jumps(scaled, packing, spans)
    passing, ended = (packing.unpacked(jumps.by_value(course, logs.shape)) for course in (jumps.passing, jumps.ended))

    # 3. Put what was usual in the place of what has passed or will pass, and of the season's sharp peaks.
    unusual = np.maximum(passing, season.sharpness)
    change = repair.bridged(logs, seen & (unusual == 0)) - pooling.filled(logs)
    repaired, lasting = logs + ended * change, logs + unusual * change
    cleaned, recent = scaled.replaced(ended > 0, repaired), np.s_[:, -spans.noise :]
    adjusted = np.maximum(from_logs(repaired[recent], scaled.offset), scaled.floor[:, None])
    adjusted = latest(np.where(unlaunched[recent], values[recent], adjusted), spans.noise)

    # 4. Find the steps in what is left.
    bridged = packing.packed(np.maximum(ended, season.sharpness))
    steps = find_steps(packing.packed(lasting), bridged, spans, round(scaled.cycle), scaled.lumpiness)

    # 5. Make one level of the whole history, without gaps or peaks.
    made_up = since_first(~missing) & (missing | (unusual > 0))
    levelled = scaled.replaced(made_up, pooling.filled(lasting, pooling.filled(change)), season.whole - season.peaks)
    peaks = np.where(season.sharpness > 0, cleaned - levelled, 0)
    repair.across_steps(levelled, peaks, steps, scaled, packing)

    weights = np.where(missing, 0, 1 - passing.astype(np.float64))
    peaks = repair.coming_peaks(peaks, levelled, scaled, spec.horizon)
    tables = (
        _jump_episodes(jumps, scaled, packing),
        _step_episodes(steps, scaled, packing, cleaned),
        _launches(unlaunched, values),
    )
    episodes = Episodes.joined(*tables)
    return Anomalies(weights, cleaned, levelled, adjusted, peaks, scaled.lumpiness, scaled.event_size, episodes)


def _jump_episodes(jumps: Jumps, scaled: Scaled, packing: Packing) -> Episodes:
    rows, newest = jumps.rows, scaled.width - 1
    columns = packing.columns(rows, jumps.clearest)
    return Episodes(
        rows=rows,
        kinds=np.where(jumps.signs > 0, Kind.BURST, Kind.DIP),
        onsets=newest - packing.columns(rows, jumps.starts),
        ends=np.where(jumps.are_over, newest - packing.columns(rows, jumps.lasts), 0),
        clearest=newest - columns,
        usual=scaled.value(jumps.usual, rows, columns),
        reached=scaled.values[rows, columns],
        evidence=jumps.evidence,
        probabilities=ramp(jumps.evidence, *CREDIBLE) * jumps.passing[:, 0],
    )


def _step_episodes(steps: Steps, scaled: Scaled, packing: Packing, cleaned: Floats) -> Episodes:
    rows, newest = steps.rows[:, None].repeat(SPAN, axis=1), scaled.width - 1
    columns = packing.columns(rows, np.minimum(steps.starts[:, None] + np.arange(SPAN), newest))
    weighed = np.arange(SPAN) < steps.lengths[:, None]
    return Episodes(
        rows=steps.rows,
        kinds=np.full(len(rows), Kind.STEP),
        onsets=newest - columns[:, 0],
        ends=np.zeros(len(rows), np.int64),
        clearest=newest - columns[:, -1],
        usual=observed_mean(np.where(weighed, scaled.value(steps.before[:, None], rows, columns), np.nan)),
        reached=observed_mean(np.where(weighed, cleaned[rows, columns], np.nan)),
        evidence=steps.evidence,
        probabilities=steps.probabilities,
    )


def _launches(unlaunched: Mask, values: Floats) -> Episodes:
    rows = np.flatnonzero(unlaunched.any(axis=1))
    starts = count_true(unlaunched[rows]).astype(np.int64)
    onsets = values.shape[1] - 1 - starts
    return Episodes(
        rows=rows,
        kinds=np.full(len(rows), Kind.LAUNCH),
        onsets=onsets,
        ends=np.zeros(len(rows), np.int64),
        clearest=np.maximum(onsets + 1 - SPAN, 0),
        usual=np.zeros(len(rows)),
        reached=observed_mean(taken(values, rows[:, None], starts[:, None] + np.arange(SPAN))),
        evidence=np.full(len(rows), np.inf),
        probabilities=np.ones(len(rows)),
    )
