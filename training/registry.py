"""How each model is trained. A new one is a file and a line here, and the same in `hybridcast_online.models`."""

import hashlib
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models import hermes
from hybridcast_online.models.classical.model import RECURSIONS
from hybridcast_online.models.local.registry import LOCAL_MODELS
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run
from training.validation.replay import Stretch

AUTO, ENSEMBLE, DE4S = "auto", "ensemble", "de4s"


class Recipe(NamedTuple):
    module: str  # Has `learn`. It is imported only when needed, since torch and statsmodels are optional and slow.
    per_series: bool = False  # Whether the model serves only the series that it was trained on.
    corrects: bool = False  # Whether it adds a correction, which is shrunk to the share that helps.
    signals: bool = False


RECIPES: dict[str, Recipe] = {
    **dict.fromkeys(RECURSIONS, Recipe("classical.estimates", per_series=True)),
    DE4S: Recipe("de4s.model"),
    "corrected": Recipe("networks.corrected", corrects=True, signals=True),
    "lagged": Recipe("networks.lagged", corrects=True),
    **{
        name: Recipe("networks.hermes", name.removeprefix(hermes.PREFIX) in RECURSIONS, corrects=True, signals=True)
        for name in hermes.NAMES
    },
    **dict.fromkeys(("esrnn", "estransformer"), Recipe("networks.esrnn", per_series=True)),
    **dict.fromkeys(("vqhmm", "vqhmm-lstm"), Recipe("networks.vqhmm", signals=True)),
}
MEMBERS = {
    AUTO: ("corrected", "lagged"),
    ENSEMBLE: ("corrected", "lagged", "vqhmm", "esrnn", "tbats", "theta", "sarima"),
}
NAMES = (*MEMBERS, *LOCAL_MODELS, *RECIPES)


def check_name(name: str) -> None:
    if name not in NAMES:
        plain = [own for own in NAMES if not own.startswith(hermes.PREFIX) and not own.endswith("-log")]
        raise HybridcastError(f"The model {quoted(name)} is not one of {', '.join(plain)} or hermes-<local model>.")


def per_series(name: str) -> bool:
    return any(recipe.per_series for recipe in _recipes(name))


def takes_signals(name: str) -> bool:
    return any(recipe.signals for recipe in _recipes(name))


def _recipes(name: str) -> list[Recipe]:
    return [RECIPES[own] for own in MEMBERS.get(name, [name]) if own in RECIPES]


def has_network(name: str) -> bool:
    return name not in (*LOCAL_MODELS, *RECURSIONS, DE4S)


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Train one model on all that it is given, with no validation."""
    module = import_module(f"training.{RECIPES[name].module}")
    seed = (run.seed, run.device) if has_network(name) else None
    key = name, seed, spec, fingerprint(stretches)
    draft: Draft = run.once(key, lambda: module.learn(name, stretches, spec, run))
    return draft


def fingerprint(stretches: Sequence[Stretch]) -> bytes:
    """Equal for equal data up to each stretch's last period."""
    digest = hashlib.sha256()
    for stretch in stretches:
        state = stretch.state
        for name, history in [(state.series, state.counts), *state.signals.items()]:
            digest.update(repr((name, history.start)).encode())
            digest.update(history.between(min(history.start, stretch.last), stretch.last + 1).tobytes())
    return digest.digest()
