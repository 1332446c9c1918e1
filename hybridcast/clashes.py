"""Noticing that a user's own module hides one of our packages, whose names are common ones."""

import sys
from importlib.util import find_spec
from pathlib import Path

from hybridcast_online.errors import HybridcastError

_PACKAGES = ("streams", "training")


def check_clashes() -> None:
    """Name a module that would be imported in place of one of ours. It is not run."""
    home = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            hider = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
            raise HybridcastError(
                f"{hider} clashes with hybridcast's own package {name!r}; rename it, and restart Python."
            )
