"""What a plain install does, in a process where torch and the other extras cannot be imported."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from hybridcast.demo.simulation import simulate
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.calibration import WIDTHS_FILE
from hybridcast_online.models.papers.de4s.structures import STRUCTURES_FILE

PROGRAM = """
import json, sys
from importlib.machinery import PathFinder

class WithoutExtras(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        absent = {"torch", "onnx", "onnxscript", "statsmodels", "joblib", "tbats", "matplotlib", "pyarrow"}
        return None if name in absent else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutExtras
from tests.hybridcast.cli.in_process import hybridcast

runs = {line: hybridcast(*line.split(), status=status) for line, status in json.loads(sys.argv[1]).items()}
print(json.dumps({line: [done.stdout, done.stderr] for line, done in runs.items()}))
"""
TRAIN = "train counts.csv --horizon 13 --output auto.bundle"
FORECAST = "forecast counts.csv --horizon 13 --output forecast.csv --plot forecast.html"
BACKTEST = "backtest counts.csv --horizon 13 --json"
WORKING = [TRAIN, FORECAST, BACKTEST, "trends counts.csv --model de4s", "train counts.csv --season 4 --horizon 4"]
REFUSED = {
    "forecast counts.csv --model lagged": "train",
    "forecast counts.csv --model hermes-ets": "train",
    "forecast counts.csv --model ensemble": "train",
    "forecast counts.csv --model theta": "classical",
    "trends counts.csv --plot trends.png": "plots",
    "backtest counts.csv --report report.html": "plots",
}


@pytest.fixture(scope="module")
def tried(tmp_path_factory, pytestconfig):
    """The folder, and what each command wrote to standard output and to standard error."""
    folder = tmp_path_factory.mktemp("plain")
    simulate(series=4, weeks=160)[0].to_csv(folder / "counts.csv", index=False)
    statuses = dict.fromkeys(WORKING, 0) | dict.fromkeys(REFUSED, 1)
    program = f"import sys; sys.path.append({str(pytestconfig.rootpath)!r})\n{PROGRAM}"
    done = subprocess.run([sys.executable, "-c", program, json.dumps(statuses)], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return folder, json.loads(done.stdout)


def test_auto_learns_what_needs_no_network_and_says_how_to_add_the_rest(tried):
    folder, printed = tried
    bundle = Bundle.read(folder / "auto.bundle")
    assert (bundle.manifest.model, bundle.manifest.members) == ("auto", [])
    assert {WIDTHS_FILE, STRUCTURES_FILE} <= set(bundle.files)
    assert len(pd.read_csv(folder / "forecast.csv").dropna()) == 4 * 13
    assert '"auto"' in printed[BACKTEST][0]
    for line in TRAIN, FORECAST, BACKTEST:
        assert printed[line][1].count("auto trains no networks") == 1
        assert "pip install '.[train]'" in printed[line][1]
    for line, extra in REFUSED.items():
        assert printed[line][1].endswith(f"pip install '.[{extra}]'.\n")
