"""pytest-xdist refuses to start unless every process collects the same tests in the same order."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def collected(**variables):
    command = [sys.executable, "-m", "pytest", "--collect-only", "--quiet", "-m", "", "-p", "no:cacheprovider"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, check=True)
    return [line for line in done.stdout.splitlines() if "::" in line]


@pytest.mark.long
def test_ids_and_their_order_depend_on_neither_the_clock_nor_chance():
    # These time zones are 26 hours apart, so even the date differs.
    first = collected(TZ="WEST+12", PYTHONHASHSEED="1")
    assert len(first) > 500
    assert collected(TZ="EAST-14", PYTHONHASHSEED="2") == first
