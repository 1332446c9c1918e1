"""Backtests by release 1 itself, run from the repository's history. Its results cannot change, so they are kept."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import data

COMMIT = "2f3c22c"
MODELS = ("snaive", "harmonic", "auto")
ROOT = Path(__file__).parents[1]
CACHE = ROOT / ".cache" / "release-1"


def backtest(panel: str, windows: int) -> dict[str, dict[str, Any]]:
    """By model, the scores that `hybridcast backtest --json` printed."""
    kept = CACHE / f"{panel}-{windows}.json"
    if not kept.is_file():
        printed = _run(panel, windows)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(printed)
    scores: dict[str, dict[str, Any]] = json.loads(kept.read_text())["models"]
    return scores


def _run(panel: str, windows: int) -> bytes:
    source = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(source)) as archive:
        archive.extractall(folder, filter="data")
        counts, signal = data.attention_tables(panel)
        counts.to_csv(Path(folder, "counts.csv"), index=False)
        options = ["--windows", str(windows), "--model", ",".join(MODELS), "--device", "cpu", "--json"]
        if signal is not None:
            signal.to_csv(Path(folder, "signal.csv"), index=False)
            options += ["--signal", "signal.csv"]
        command = [sys.executable, "-m", "hybridcast_cli", "backtest", "counts.csv", *options]
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
