"""The holidays, dates and events that matter to each series, as a table."""

from collections.abc import Iterable

import msgspec
import pandas as pd

from hybridcast_online.calendar_summary import NamedEffect, summarise
from hybridcast_online.gather import SERIES_AT_ONCE, gather, keep_caches
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from hybridcast_online.tables.dating import dates_of_labels


def effect_table(states: Iterable[SeriesState], spec: Spec) -> pd.DataFrame:
    table = pd.DataFrame(effect_rows(states, spec), columns=["unique_id", *NamedEffect.__struct_fields__])
    return table.assign(next=dates_of_labels(table["next"], spec.grid))


def effect_rows(states: Iterable[SeriesState], spec: Spec) -> list[dict[str, object]]:
    """Each row has `unique_id`, and then the fields of `NamedEffect`."""
    rows, ready = [], [(state, as_of) for state in states if (as_of := state.as_of()) is not None]
    for at in range(0, len(ready), SERIES_AT_ONCE):
        part, origins = zip(*ready[at : at + SERIES_AT_ONCE], strict=True)
        keep_caches(part, frame := gather(part, origins, spec))
        for row, state in enumerate(part):
            found = summarise(state, frame, row).effects
            rows += [{"unique_id": state.series, **msgspec.structs.asdict(effect)} for effect in found]
    return rows
