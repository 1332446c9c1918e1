"""How each model is trained. A new one is a file and a line here, and the same in `hybridcast_online.models`."""

import hashlib
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.base import Forecasts
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL, LOCAL_MODELS
from hybridcast_online.models.papers import hermes
from hybridcast_online.models.papers.classical.model import RECURSIONS
from hybridcast_online.models.papers.de4s.structures import STRUCTURES_FILE
from hybridcast_online.models.registry import BUILT_IN_MODELS
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run
from training.validation import holdout
from training.validation.stretches import Stretch
from training.validation.tuning import Tuning

AUTO, ENSEMBLE, DE4S = "auto", "ensemble", "de4s"


class Recipe(NamedTuple):
    module: str  # Has `learn`. It is imported only when needed, since torch and statsmodels are optional and slow.
    per_series: bool = False  # Whether the model serves only the series that it was trained on.
    corrects: bool = False  # Whether it adds a correction, which is shrunk to the weight that helps.
    signals: bool = False
    network: bool = True  # Whether it trains a network, and so depends on the seed and the device.
    bounds_work: bool = False  # Whether it bounds its cost itself, so that it need not be given a sample of the series.
    base_model: str = DEFAULT_LOCAL_MODEL  # The local model that it builds on and falls back to.


def _hermes(local: str) -> Recipe:
    base = local if local in LOCAL_MODELS else DEFAULT_LOCAL_MODEL
    return Recipe("networks.hermes", per_series=local in RECURSIONS, corrects=True, signals=True, base_model=base)


RECIPES: dict[str, Recipe] = {
    **dict.fromkeys(RECURSIONS, Recipe("classical.estimates", per_series=True, network=False)),
    DE4S: Recipe("de4s.model", network=False, bounds_work=True),
    "corrected": Recipe("networks.corrected", corrects=True, signals=True),
    "lagged": Recipe("networks.lagged", corrects=True),
    **{name: _hermes(name.removeprefix(hermes.PREFIX)) for name in hermes.NAMES},
    **dict.fromkeys(("esrnn", "estransformer"), Recipe("networks.esrnn", per_series=True)),
    **dict.fromkeys(("vqhmm", "vqhmm-lstm"), Recipe("networks.vqhmm", signals=True)),
}
MEMBERS = {
    AUTO: ("corrected", "lagged"),
    ENSEMBLE: ("corrected", "lagged", "vqhmm", "esrnn", "tbats", "theta", "sarima"),
}
# The blends whose weights come from a network, with the module that has its `learn`. The others have fixed weights.
WEIGHT_NETWORKS = {ENSEMBLE: "networks.fforma"}
NAMES = (*MEMBERS, *BUILT_IN_MODELS, *RECIPES)


def check_name(name: str) -> None:
    if name not in NAMES:
        plain = [known for known in NAMES if not known.startswith(hermes.PREFIX) and not known.endswith("-log")]
        raise HybridcastError(f"The model {quoted(name)} is not one of {', '.join(plain)} or hermes-<local model>.")


def per_series(name: str) -> bool:
    """Whether the model, or a member of it, serves only the series that it was trained on."""
    return any(recipe.per_series for recipe in _recipes(name))


def takes_signals(name: str, spec: Spec) -> bool:
    if name in BUILT_IN_MODELS:
        return bool(Predictor(spec, name).used_signals)
    return any(recipe.signals for recipe in _recipes(name))


def needs_sampling(name: str) -> bool:
    """Whether the model must be given a sample of a large panel to keep its time and memory bounded."""
    return not per_series(name) and not (name in RECIPES and RECIPES[name].bounds_work)


def has_weights(name: str) -> bool:
    """Whether validation has to choose weights for the model: those of a blend, or that of a correction."""
    return name in MEMBERS or RECIPES[name].corrects


def has_weight_network(name: str) -> bool:
    return name in WEIGHT_NETWORKS


def selects_members(name: str) -> bool:
    """Whether the model is a blend that keeps only the members that help, as a second opinion for `pretrained`."""
    return name in MEMBERS and not has_weight_network(name)


def members(name: str) -> Sequence[str]:
    """Return the members of a blend, or the name alone for any other model."""
    return MEMBERS.get(name, (name,))


def base_model(name: str) -> str:
    """Return the local model that the named one builds on and falls back to."""
    return RECIPES[name].base_model if name in RECIPES else DEFAULT_LOCAL_MODEL


def _recipes(name: str) -> list[Recipe]:
    return [RECIPES[member] for member in members(name) if member in RECIPES]


def has_network(name: str) -> bool:
    return RECIPES[name].network if name in RECIPES else name not in BUILT_IN_MODELS


def extra_for(name: str) -> str | None:
    """Return the optional install without which the model cannot be trained, if there is one."""
    if name in (AUTO, DE4S, *BUILT_IN_MODELS):
        return None
    return "train" if has_network(name) else "classical"


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    """Train one model on all that it is given, with no validation."""
    module = import_module(f"training.{RECIPES[name].module}")
    seed = (run.seed, run.device) if has_network(name) else None
    key = name, seed, spec, fingerprint(stretches)
    draft: Draft = run.once(key, lambda: module.learn(name, stretches, spec, run))
    return draft


def learn_weight_network(
    name: str, tuning: Tuning, forecasts: Sequence[list[Forecasts]], spec: Spec, run: Run
) -> bytes:
    """Train the network that weighs a blend's members, from each member's `forecasts` of the validation periods."""
    network: bytes = import_module(f"training.{WEIGHT_NETWORKS[name]}").learn(tuning, forecasts, spec, run)
    return network


def learn_structures(stretches: Sequence[Stretch], spec: Spec, run: Run) -> tuple[dict[str, bytes], float]:
    """Return the files of the seasonal structures that go beside any trained model, and their weight for young series.

    Raises `ShortHistoryError` if no series has a whole cycle.
    """
    from training.de4s import cold_start  # scipy.cluster is slow to import, and the built-in models do without it.

    files = learn(DE4S, stretches, spec, run).files
    key = "cold start", spec, fingerprint(stretches)
    weight = run.once(key, lambda: cold_start.best_weight(*holdout.for_tuning(stretches, spec, by_series=False), spec))
    return files, weight


def structures_of(bundle: Bundle) -> dict[str, bytes]:
    """Return the bundle's files of seasonal structures, if it has any."""
    return {name: content for name, content in bundle.files.items() if name == STRUCTURES_FILE}


def fingerprint(stretches: Sequence[Stretch]) -> bytes:
    """Return a digest of the names, counts and signals, up to each stretch's last period."""
    digest = hashlib.sha256()
    for stretch in stretches:
        state = stretch.state
        for name, history in [(state.series, state.counts), *state.signals.items()]:
            digest.update(repr((name, history.start)).encode())
            digest.update(history.between(min(history.start, stretch.last), stretch.last + 1).tobytes())
    return digest.digest()
