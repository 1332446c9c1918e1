"""`hybridcast train`."""

import re
import time
from contextlib import suppress
from pathlib import Path

from hybridcast import learning
from hybridcast.cli.console import TERMINAL, note, result
from hybridcast.files.formats.containers import STANDARD_INPUT
from hybridcast.jobs.train import Training
from hybridcast.source import Source
from hybridcast_online.errors import HybridcastError, quoted
from streams.settings import Settings
from training import registry

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
RETRY_SECONDS = 600  # After a run that could not train, such as one that found Redis away or still empty.


def run(
    settings: Settings,
    source: Source,
    model: str | None,
    horizon: int | None,
    output: Path | None,
    publish: bool,
    refusal_ok: bool,
    every: str | None,
    device: str,
    seed: int,
) -> None:
    interval = None if every is None else _interval(every)
    if refusal_ok and not publish:
        raise HybridcastError("--refusal-ok needs --publish, since only that can be refused.")
    training = Training(settings, source, model or registry.AUTO, horizon, output, publish, device, seed, TERMINAL)
    training.check()
    if every and STANDARD_INPUT in source.inputs:
        raise HybridcastError("--every reads its files again for each run, and standard input can be read only once.")
    if not output and not publish:
        note("The bundle is only scored: --output keeps it and --publish serves it.")

    if interval is None:
        try:
            training.run(result)
        except learning.RefusalError as error:
            if not refusal_ok:
                raise
            result(str(error))
        return
    if source.file:
        source.panel(settings, note)  # A file that is wrong from the start is a mistake, and waiting will not mend it.
    with suppress(KeyboardInterrupt):
        while True:
            started, pause = time.monotonic(), interval
            try:
                training.run(result)
            except learning.RefusalError as error:
                note(str(error))
            except HybridcastError as error:
                note(f"This run failed, and will be tried again: {error}")
                pause = min(interval, RETRY_SECONDS)
            time.sleep(max(0.0, started + pause - time.monotonic()))


def _interval(text: str) -> float:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)([smhdw])", text)
    if not match or not 0 < (seconds := float(match[1]) * _SECONDS[match[2]]) < 1e9:
        raise HybridcastError(f"--every takes an interval such as 7d, 12h, 30m or 45s, not {quoted(text)}.")
    return seconds
