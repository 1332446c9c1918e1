"""What `import hybridcast` offers, and what it costs."""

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
