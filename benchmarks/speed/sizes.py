"""How many series each part takes. `SPEED_SHRINK=10` divides them by ten, to try the parts out."""

import os

_SHRINK = int(os.environ.get("SPEED_SHRINK", 1))

WEEKS = 261
SERIES = 10_000 // _SHRINK
DISTINCT = SERIES // 5  # Larger deployments hold copies of so many series under other names.
RECONCILED = 10 * SERIES
MILLION = 100 * SERIES
FILES = (max(100 // _SHRINK, 1), 3000 // _SHRINK)
