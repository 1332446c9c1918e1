"""Today's worker, which kills itself when it has converted some idle series and not yet noted how far it came."""

import signal

from hybridcast.cli.main import main
from streams.storage.series_store import StateStore


def convert(store, series, original=StateStore.convert):
    original(store, series[: len(series) // 2])
    signal.raise_signal(signal.SIGKILL)


if __name__ == "__main__":
    StateStore.convert = convert
    main()
