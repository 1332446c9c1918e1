"""`hybridcast train`."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import redis

from hybridcast import learning
from hybridcast.cli.console import TERMINAL, note, result
from hybridcast.source import Source
from hybridcast_online.bundles import archive
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.files.formats.containers import STANDARD_INPUT
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from streams.settings import Settings
from streams.storage.checkpoint import Checkpoint
from streams.storage.client import connect_redis
from streams.storage.registry import Registry
from streams.storage.series_store import StateStore
from streams.storage.stored_settings import deployed_spec, stored_deployment
from streams.storage.training_runs import TrainingRuns
from training import registry, trainer
from training.validation import gate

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
    name = model or registry.AUTO
    interval = None if every is None else _interval(every)
    if refusal_ok and not publish:
        raise HybridcastError("--refusal-ok needs --publish, since only that can be refused.")
    try:
        learning.check([name], device, note)
    except Exception as error:
        # A scheduled job that finds no GPU ends here. Its error is the one to show, whether Redis is there or not.
        if publish:
            with suppress(HybridcastError), _connected(settings, noted=True):
                raise error
        raise
    if source.file is None:
        source.check_unused()
    elif every and STANDARD_INPUT in source.inputs:
        raise HybridcastError("--every reads its files again for each run, and standard input can be read only once.")
    if output:
        source.check_output(output)
    elif not publish:
        note("The bundle is only scored: --output keeps it and --publish serves it.")

    def once() -> None:
        with _connected(settings, noted=publish) if publish or source.file is None else nullcontext() as client:
            spec, states = _histories(settings, source, horizon, client)
            candidate = learning.learn(name, states, spec, TERMINAL, device, seed)
            if output:
                _write(candidate, spec, output)
            if client and publish:
                result(learning.publish_through_gate(candidate, Registry(client, settings.prefix), spec, TERMINAL))
            elif not output:
                result(f"Trained {candidate.bundle.manifest.model}: {gate.judge(candidate, None, spec).evidence}.")

    if interval is None:
        try:
            once()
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
                once()
            except learning.RefusalError as error:
                note(str(error))
            except HybridcastError as error:
                note(f"This run failed, and will be tried again: {error}")
                pause = min(interval, RETRY_SECONDS)
            time.sleep(max(0.0, started + pause - time.monotonic()))


@contextmanager
def _connected(settings: Settings, noted: bool) -> Iterator[redis.Redis]:
    """Connect to Redis, and record the run for the metrics if it is `noted`.

    Only runs that publish are recorded, so that an experiment neither raises an alarm nor clears one.
    """
    with (
        connect_redis(settings) as client,
        TrainingRuns(client, settings.prefix).noting(learning.RefusalError) if noted else nullcontext(),
    ):
        yield client


def _histories(
    settings: Settings, source: Source, horizon: int | None, client: redis.Redis | None
) -> tuple[Spec, Iterable[SeriesState]]:
    """Return the spec to train for and the histories. The spec is the deployment's if connected, else the file's."""
    panel = source.panel(settings, note) if source.file else None
    if client is None:
        assert panel is not None
        spec = source.spec(panel.grid, settings, horizon)
        return spec, panel.apply_to({}, spec).values()

    spec = deployed_spec(client, settings)
    source.check_deployed(spec)
    asked = {"frequency": panel and panel.grid.frequency, "horizon": horizon, "season": source.season}
    for name, deployed in {"frequency": spec.grid.frequency, "horizon": spec.horizon, "season": spec.season}.items():
        if asked[name] not in (None, deployed):
            raise HybridcastError(f"The deployment's {name} is {deployed}, not {asked[name]}.")
    if panel is None:
        if stored_deployment(client, settings):
            Checkpoint(client, settings.prefix).check({})  # Half-restored histories must not be learnt from.
        return spec, StateStore(client, settings.prefix).states()
    spec = replace(spec, grid=panel.grid)
    return spec, panel.apply_to({}, spec).values()


def _write(candidate: trainer.Candidate, spec: Spec, output: Path) -> None:
    bundle, verdict = candidate.bundle, gate.judge(candidate, None, spec)
    archive.write_file(output, bundle.data)
    result(f"Trained {bundle.manifest.model}: {verdict.evidence}. Wrote it to {output} as bundle {bundle.id}.")


def _interval(text: str) -> float:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)([smhdw])", text)
    if not match or not 0 < (seconds := float(match[1]) * _SECONDS[match[2]]) < 1e9:
        raise HybridcastError(f"--every takes an interval such as 7d, 12h, 30m or 45s, not {quoted(text)}.")
    return seconds
