"""What `import hybridcast` offers, and what it costs."""

import pkgutil
import subprocess
import sys
from importlib.resources import files

import pytest

import hybridcast
import hybridcast_online


@pytest.mark.parametrize("name", ["Forecaster", "HybridcastError"])
def test_the_public_names_are_those_of_the_core(name):
    assert getattr(hybridcast, name) is getattr(hybridcast_online, name)
    assert name in hybridcast.__all__
    assert name in dir(hybridcast)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'hybridcast' has no attribute 'Forcaster'"):
        _ = hybridcast.Forcaster


def test_the_package_is_marked_as_typed():
    assert (files(hybridcast) / "py.typed").is_file()


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("hybridcast", {"click", "numpy", "pandas"}), ("hybridcast.cli.main", {"numpy", "pandas", "streams", "training"})],
)
def test_importing_loads_nothing_heavy(module, unwanted):
    program = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()
    assert unwanted.isdisjoint(loaded)


def test_no_submodule_can_take_a_functions_place():
    assert {module.name for module in pkgutil.iter_modules(hybridcast.__path__)}.isdisjoint(hybridcast.__all__)


def test_nothing_imports_torch_until_it_trains():
    program = """
import sys, hybridcast, pandas
posts = pandas.Series(range(70), pandas.date_range("2022-01-03", periods=70, freq="7D"))
for function in hybridcast.forecast, hybridcast.backtest, hybridcast.plot, hybridcast.trends, hybridcast.alerts:
    function(hybridcast.read(posts), model="pretrained")
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()
    assert {"torch", "statsmodels", "faust", "polars"}.isdisjoint(loaded)


@pytest.mark.parametrize("name", ["training.py", "streams/__init__.py"])
@pytest.mark.parametrize(
    "call", [["-c", "import hybridcast; hybridcast.read('a.csv')"], ["-m", "hybridcast", "trends", "a"]]
)
def test_a_users_own_module_of_the_same_name_is_named_and_not_run(tmp_path, name, call):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("print('ran')")
    done = subprocess.run([sys.executable, *call], cwd=tmp_path, capture_output=True, text=True)
    assert f"{name.partition('/')[0]} clashes with hybridcast's own package" in done.stderr
    assert done.stdout == ""


def test_a_forecast_with_a_built_in_model_loads_no_server_client_and_no_training_library(tmp_path):
    (tmp_path / "counts.csv").write_text("week,boots\n2020-01-06,1\n2020-01-13,4\n2020-01-20,2\n")
    command = [sys.executable, "-X", "importtime", "-m", "hybridcast", "forecast", "counts.csv", "--model=pretrained"]
    lines = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "pandas" in loaded
    assert loaded.isdisjoint({"redis", "kafka", "faust", "aiohttp", "torch", "matplotlib", "openpyxl", "scipy.cluster"})
