"""From a ``TensorNetwork``'s labels and shapes to its form, its wiring and its memory check."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from .._core.errors import NetworkError
from .._core.memory import MemoryLimit
from .._executor.programs.messages import Wiring
from .._notation.labels import open_labels
from .._notation.network import Names, Network, sized_network
from .forms import Form, Shapes, recall
from .options import Options


def recall_live(
    legs: Sequence[Names], shapes: Shapes, options: Options, allow_batch: bool
) -> tuple[Form, Network]:
    def parse(shapes: Shapes) -> tuple[Network, Options, None]:
        counts = Counter(name for names in legs for name in names)
        marked = open_labels(legs, allow_batch=True)
        if allow_batch:
            return sized_network(legs, marked, shapes), options, None
        waiting = [name for name, ends in counts.items() if ends == 1 and name not in marked]
        return sized_network(legs, open_labels(legs, [*marked, *waiting]), shapes), options, None

    return recall(("live", tuple(legs), options, allow_batch), shapes, parse)


def wiring_of(network: Network, bits: Sequence[int]) -> Wiring:
    diagram = network.diagram
    holders = [sum([bits[position] for position in own]) for own in diagram.holders]
    for label in diagram.output:
        holders[label] = -1
    return Wiring(*[dict(zip(network.names, x, strict=True)) for x in (diagram.sizes, holders)])


def check_fit(limit: MemoryLimit, elements: int) -> None:
    if limit.itemsize is not None and (need := elements * limit.itemsize) > limit.amount:
        raise NetworkError(
            f"a TensorNetwork keeps its intermediates, which need {limit.describe(need)}, but "
            f"memory_limit is {limit.describe(limit.amount)}; raise the limit, or use tnrun.ncon "
            "and tnrun.environments, which can slice"
        )
