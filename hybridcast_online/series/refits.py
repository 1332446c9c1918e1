"""When a series' setting, effects and shares are estimated anew, and on which periods. The history alone decides."""

import numpy as np

from hybridcast_online.series.history import History
from hybridcast_online.series.spec import Spec


def refit_window(history: History, through: int, spec: Spec) -> tuple[int, int]:
    """The first and last period on which the model that serves `through` is fitted. Needs a value by `through`."""
    interval = spec.refit_interval
    on_calendar = through - through % interval
    # Still kept when the next refit falls due, even if an interval of missing periods has moved the window on.
    oldest = on_calendar + 2 * interval - spec.window
    first = max(oldest, history.start)
    if first > through or not history.has_value(first):
        observed = history.observed()
        observed = observed[observed <= through]
        first = int(observed[min(int(np.searchsorted(observed, oldest)), len(observed) - 1)])
    if first < oldest + interval:
        # A series that fills the window has lost its start, and with it its age, so it is refitted by the calendar.
        return first, on_calendar
    age = through - first + 1
    return first, through if age < interval else through - age % interval
