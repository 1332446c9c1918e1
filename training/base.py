"""What the training of any model is given, and what it returns."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from hybridcast_online.bundles.bundle import Bundle, Manifest
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.series.spec import Spec
from training.validation.stretches import Progress, Stretch, silent

MOST_SIGNALS = 8

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Run:
    """The device, seed and progress reporter of a training. Runs that share a `memory` reuse each other's results."""

    device: str = "auto"
    seed: int = 0
    progress: Progress = silent
    memory: dict[Hashable, Any] = field(default_factory=dict)
    networks: bool = True  # Whether torch is there. Without it, `auto` learns only what needs no network.

    def once(self, key: Hashable, work: Callable[[], _Result]) -> _Result:
        if key not in self.memory:
            self.memory[key] = work()
        result: _Result = self.memory[key]
        return result


class Draft(NamedTuple):
    """A bundle's files, and the fields of its manifest that depend on the model."""

    files: dict[str, bytes]
    local: str = DEFAULT_LOCAL_MODEL
    signals: Sequence[str] = ()
    context: int = 0
    correction_weight: float = 1.0
    members: Sequence[str] = ()
    notes: Sequence[str] = ()

    def bundle(self, model: str, spec: Spec) -> Bundle:
        manifest = Manifest(
            model=model,
            local=self.local,
            frequency=spec.grid.frequency,
            season=spec.season,
            horizon=spec.horizon,
            signals=list(self.signals),
            context=self.context,
            correction_weight=self.correction_weight,
            members=list(self.members),
            notes=list(self.notes),
        )
        return Bundle.build(manifest, self.files)


def signals_of(stretches: Sequence[Stretch]) -> list[str]:
    """Return the names of the `MOST_SIGNALS` signals that the most series have, sorted."""
    usage = Counter(name for stretch in stretches for name in sorted(stretch.state.signals))
    return sorted(name for name, _ in usage.most_common(MOST_SIGNALS))
