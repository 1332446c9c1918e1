"""These tests use nothing from tests/conftest.py, so that they run where only the core and torch are installed."""

import pytest
import torch


@pytest.fixture(scope="session")
def cuda():
    """The name of the device. Without one the tests fail, since a skip would pass for a GPU that works."""
    if not torch.cuda.is_available():
        pytest.fail(f"The GPU tests need CUDA, and torch {torch.__version__} finds no CUDA device.", pytrace=False)
    return "cuda"
