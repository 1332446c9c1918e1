"""Whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.parts import header, row, verdict
from hybridcast.demo.simulation import simulate
from hybridcast_online.bundles.bundle import Bundle
from tests.servers.deployment import COMMAND
from tests.servers.kafka import CACHE

SERIES, WEEKS = 10_000, 261
HEAVY = {"numpy", "pandas", "scipy", "torch", "onnxruntime", "faust", "aiokafka", "kafka", "redis", "pydantic"}
_BUNDLE = CACHE / "speed.bundle"
# A child's peak starts at its parent's size, so a small process stands between.
_METERED = """
import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
sys.exit(status != 0)
"""


class Used(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def metered(*arguments: object, env: Mapping[str, str] | None = None) -> Used:
    started, command = time.monotonic(), [sys.executable, "-c", _METERED, *COMMAND, *map(str, arguments)]
    done = subprocess.run(command, env={**os.environ, **(env or {})}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Used(time.monotonic() - started, *map(float, done.stdout.split()))


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@cache
def files(series: int = SERIES) -> tuple[Path, Path]:
    """The simulated counts and their signal, as long CSV."""
    counts, signal = (Path(_folder().name, f"{name}-{series}.csv") for name in ("counts", "signal"))
    for table, path in zip(simulate(series, WEEKS), (counts, signal), strict=True):
        table.to_csv(path, index=False)
    return counts, signal


def default_bundle() -> Bundle:
    """That of the last `training`, which is run first if it never was."""
    if not _BUNDLE.exists():
        list(training())
    return Bundle.read(_BUNDLE)


def training() -> Iterator[str]:
    counts, signal = files()
    CACHE.mkdir(exist_ok=True)
    used = metered("train", counts, "--signal", signal, "--output", _BUNDLE, "--device", "cpu")
    yield header(f"`train` on {SERIES:,} series", "Measured", "Target", "")
    yield row(["Seconds (of CPU)", f"{used.seconds:.0f} ({used.cpu:.0f})", "600", verdict(used.seconds <= 600)])
    yield row(["Peak memory, MB", f"{used.megabytes:,.0f}", "4,096", verdict(used.megabytes <= 4096)])
    yield row(["Model chosen", f"`{default_bundle().manifest.model}`", "", ""])


def file_growth() -> Iterator[str]:
    small, large = (metered("forecast", files(size)[0], "--model", "harmonic") for size in (SERIES // 10, SERIES))
    yield header("`forecast --model harmonic`", "CPU seconds", "Peak memory, MB", "Ratio", "Target", "")
    yield row([f"{SERIES // 10:,} series", f"{small.cpu:.1f}", f"{small.megabytes:,.0f}", "", "", ""])
    ratio = large.cpu / small.cpu
    yield row(
        [
            f"{SERIES:,} series",
            f"{large.cpu:.1f}",
            f"{large.megabytes:,.0f}",
            f"{ratio:.1f}",
            "12",
            verdict(ratio <= 12),
        ]
    )


def start_up() -> Iterator[str]:
    timed = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    heavy = HEAVY & {line.rpartition("|")[2].strip() for line in timed.stderr.splitlines()}
    yield header("`hybridcast --help`", "Measured", "")
    yield row(["CPU seconds", f"{metered('--help').cpu:.2f}", ""])
    yield row(["Heavy libraries imported", ", ".join(sorted(heavy)) or "none", verdict(not heavy)])
