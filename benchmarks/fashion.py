"""Accuracy on the HERMES paper's 100 fashion series: 209 weeks in, the last 52 scored."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("HYBRIDCAST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
COUNTS, SIGNAL = "f1_main_100_sequences.csv", "f1_fashion_forward_100_sequences.csv"
HISTORY = 209
SEEDS = (0, 1, 2)


def write_history(folder: Path) -> tuple[Path, Path]:
    """The counts and the signal without the weeks that are scored."""
    for name in COUNTS, SIGNAL:
        lines = (DATA / "fashion100" / name).read_text().splitlines(keepends=True)
        (folder / name).write_text("".join(lines[: 1 + HISTORY]))
    return folder / COUNTS, folder / SIGNAL


def scores(table: pd.DataFrame) -> dict[str, float]:
    """Of a table as `hybridcast forecast` writes it. MASE is scaled by the history's mean change over 52 weeks."""
    counts = pd.read_csv(DATA / "fashion100" / COUNTS, index_col=0)
    history, actual = counts.to_numpy()[:HISTORY], counts.to_numpy()[HISTORY:]

    def band(name: str) -> np.ndarray:
        wide = table.pivot(index="ds", columns="unique_id", values=f"forecast{name}")
        return wide.loc[counts.index[HISTORY:], counts.columns].to_numpy()

    def trend(year: np.ndarray) -> np.ndarray:
        return np.asarray(np.digitize(year.mean(axis=0) / history[-52:].mean(axis=0), [0.95, 1.05]))

    return {
        "MASE": np.mean(np.abs(actual - band("")).mean(axis=0) / np.abs(history[52:] - history[:-52]).mean(axis=0)),
        "trend accuracy": np.mean(trend(band("")) == trend(actual)),
        **{f"{n}% coverage": np.mean((band(f"-lo-{n}") <= actual) & (actual <= band(f"-hi-{n}"))) for n in (80, 95)},
    }


def main() -> None:
    if not (DATA / "fashion100").is_dir():
        sys.exit(f"{DATA / 'fashion100'} is absent; docs/models.md says where the data comes from.")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        counts, signal = write_history(Path(folder))
        output = Path(folder, "forecast.csv")
        runs: list[tuple[str, list[object]]] = [(model, ["--model", model]) for model in ("snaive", "harmonic")]
        for name, extra in ("corrected", []), ("corrected, with the signal", ["--signal", signal]):
            runs += [(name, ["--model", "corrected", "--seed", seed, *extra]) for seed in SEEDS]
        for name, options in runs:
            command = [sys.executable, "-m", "hybridcast_cli", "forecast", counts, "--output", output, *options]
            subprocess.run(list(map(str, command)), check=True)
            rows.append({"model": name, **scores(pd.read_csv(output))})
    by_model = pd.DataFrame(rows).groupby("model", sort=False)
    print(by_model.mean().assign(**{"MASE range": by_model["MASE"].agg(np.ptp)}).round(3).to_string())


if __name__ == "__main__":
    main()
