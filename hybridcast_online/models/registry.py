"""The models that a bundle can hold. A new one is a file and a line here, and the same in `training.registry`."""

from collections.abc import Callable

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models import hermes
from hybridcast_online.models.base import Model, Plain
from hybridcast_online.models.blend import Blend, member_file
from hybridcast_online.models.classical.model import RECURSIONS, Estimated
from hybridcast_online.models.corrected import Corrected
from hybridcast_online.models.de4s.filter import RegimeFilter
from hybridcast_online.models.de4s.model import De4s
from hybridcast_online.models.de4s.structures import STRUCTURES_FILE, Structures
from hybridcast_online.models.esrnn import EsRnn
from hybridcast_online.models.lagged import Lagged
from hybridcast_online.models.local.registry import LOCAL_MODELS, base_model_of
from hybridcast_online.models.vqhmm import VqHmm
from hybridcast_online.series.spec import Spec

SINGLE_MODELS: dict[str, Callable[[Bundle, Spec], Model]] = {
    **dict.fromkeys(LOCAL_MODELS, lambda bundle, spec: Plain()),
    **dict.fromkeys(RECURSIONS, Estimated),
    "de4s": De4s,
    "corrected": Corrected,
    "lagged": Lagged,
    **dict.fromkeys(hermes.NAMES, hermes.Hermes),
    **dict.fromkeys(("esrnn", "estransformer"), EsRnn),
    **dict.fromkeys(("vqhmm", "vqhmm-lstm"), VqHmm),
}
BLENDS = ("auto", "ensemble")


def load_model(bundle: Bundle, spec: Spec) -> Model:
    if bundle.manifest.model not in BLENDS:
        return _single(bundle, spec)
    names = dict.fromkeys(bundle.manifest.members)
    return Blend(bundle, spec, [_single(Bundle.parse(bundle.files.get(member_file(n), b"")), spec) for n in names])


def load_regimes(bundle: Bundle, spec: Spec) -> RegimeFilter | None:
    """The filter for the seasonal structures that a bundle of any model may carry, or None if it has none."""
    return RegimeFilter(Structures(bundle, spec), spec) if STRUCTURES_FILE in bundle.files else None


def _single(bundle: Bundle, spec: Spec) -> Model:
    base_model_of(bundle)  # A blend's member is refused too if it needs an unknown one.
    bundle.check_fits(spec)
    if (name := bundle.manifest.model) not in SINGLE_MODELS:
        raise HybridcastError(f"The bundle needs the model {quoted(name)}, which this release lacks.")
    return SINGLE_MODELS[name](bundle, spec)
