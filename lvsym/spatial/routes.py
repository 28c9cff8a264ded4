"""The topics of one population centre that take another road for a model in colonies."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from lvsym.model.core import Model
from lvsym.model.layout import Colonies

if TYPE_CHECKING:
    from lvsym.result import Result

#: Up to this many species in all, the general methods are quick, and give more.
_MOST_GENERAL = 3


def routed(topic: str, model: Model) -> Callable[..., "Result"] | None:
    """Return the function that answers a topic for this model, if it is not the topic's own."""
    if not isinstance(model.layout, Colonies) or len(model.species) <= _MOST_GENERAL:
        return None
    if topic == "linear_noise":
        from lvsym.spatial.colony_noise import colony_noise

        return colony_noise
    if topic in ("equilibria", "stability"):
        from lvsym.spatial import coupled, modes, split

        if topic == "equilibria":
            return coupled.equilibria
        return coupled.stability if split.why_not_split(model) else modes.modes
    return None
