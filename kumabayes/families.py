"""The lifetime families, by name. A user's own `Family` appears here once it is made.

Examples:
    >>> round(float(kb.families.kumaraswamy.sf(0.5, alpha=2, beta=3)), 6)
    0.421875
"""

from kumabayes._model.errors import unknown as _unknown
from kumabayes._model.families import family as _family

__all__ = sorted(_family.BUILT_IN)


def __getattr__(name: str) -> _family.Family:
    if name not in _family.REGISTRY:
        raise AttributeError(str(_unknown("family", name, _family.REGISTRY)))
    return _family.REGISTRY[name]


def __dir__() -> list[str]:
    return sorted(_family.REGISTRY)
