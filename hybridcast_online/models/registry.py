"""The models that a bundle can hold. A new one is a file and a line here, and the same in `training.registry`."""

from collections.abc import Callable

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.base import Model, Plain
from hybridcast_online.models.correctors.blend import Blend, member_file
from hybridcast_online.models.correctors.corrected import Corrected
from hybridcast_online.models.correctors.lagged import Lagged
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL, LOCAL_MODELS, base_model_of
from hybridcast_online.models.papers import hermes
from hybridcast_online.models.papers.classical.model import RECURSIONS, Estimated
from hybridcast_online.models.papers.de4s.filter import RegimeFilter
from hybridcast_online.models.papers.de4s.model import De4s
from hybridcast_online.models.papers.de4s.structures import STRUCTURES_FILE, Structures
from hybridcast_online.models.papers.esrnn import EsRnn
from hybridcast_online.models.papers.vqhmm import VqHmm
from hybridcast_online.models.pretrained import model as pretrained
from hybridcast_online.series.spec import Spec

SINGLE_MODELS: dict[str, Callable[[Bundle, Spec], Model]] = {
    **dict.fromkeys(LOCAL_MODELS, lambda bundle, spec: Plain()),
    **dict.fromkeys(RECURSIONS, Estimated),
    pretrained.NAME: lambda bundle, spec: _pretrained(spec),
    "de4s": De4s,
    "corrected": Corrected,
    "lagged": Lagged,
    **dict.fromkeys(hermes.NAMES, hermes.Hermes),
    **dict.fromkeys(("esrnn", "estransformer"), EsRnn),
    **dict.fromkeys(("vqhmm", "vqhmm-lstm"), VqHmm),
}
BLENDS = ("auto", "ensemble")
# What can be served by name, with no training and no bundle.
DEFAULT_MODEL = pretrained.NAME
BUILT_IN_MODELS = (DEFAULT_MODEL, *LOCAL_MODELS)


def usable_model(name: str, spec: Spec) -> tuple[str, str | None]:
    """The built-in model that serves this spec when `name` is asked for, and a sentence if that is another one."""
    if name == pretrained.NAME and (obstacle := pretrained.obstacle(spec)):
        return DEFAULT_LOCAL_MODEL, f"Using {DEFAULT_LOCAL_MODEL} instead of {name}: {obstacle}."
    return name, None


def load_built_in(name: str, spec: Spec) -> Model | None:
    """The named model, which must be usable; None for a local model, which is its own base."""
    return None if name in LOCAL_MODELS else _pretrained(spec)


def load_model(bundle: Bundle, spec: Spec) -> Model:
    model, weight = _trained(bundle, spec), bundle.manifest.panel_weight
    return model if weight is None else _pretrained(spec, model, weight)


def _pretrained(spec: Spec, partner: Model | None = None, weight: float = pretrained.LOCAL_WEIGHT) -> Model:
    if obstacle := pretrained.obstacle(spec):
        raise HybridcastError(f"The bundle needs {pretrained.NAME}, but {obstacle}.")
    return pretrained.Pretrained(spec, partner, weight)


def _trained(bundle: Bundle, spec: Spec) -> Model:
    if bundle.manifest.model not in BLENDS:
        return _single(bundle, spec)
    bundle.check_fits(spec)
    names = dict.fromkeys(bundle.manifest.members)
    return Blend(bundle, [_single(Bundle.parse(bundle.files.get(member_file(n), b"")), spec) for n in names])


def load_regimes(bundle: Bundle, spec: Spec) -> RegimeFilter | None:
    """The filter for the seasonal structures that a bundle of any model may carry, or None if it has none."""
    return RegimeFilter(Structures(bundle, spec), spec) if STRUCTURES_FILE in bundle.files else None


def _single(bundle: Bundle, spec: Spec) -> Model:
    base_model_of(bundle)  # A blend's member is refused too if it needs an unknown one.
    bundle.check_fits(spec)
    if (name := bundle.manifest.model) not in SINGLE_MODELS:
        raise HybridcastError(f"The bundle needs the model {quoted(name)}, which this release lacks.")
    return SINGLE_MODELS[name](bundle, spec)
