"""The Fisher information of one uncensored life, by quadrature."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from kumabayes._model.families.family import Family
from kumabayes._numerics.arrays import Array, Values, blocks, quiet
from kumabayes._numerics.jets import axis, derivative, value_of, variables

#: A tanh-sinh rule over the share that has failed (Takahasi and Mori 1974).
_T = np.arange(-32, 33) / 10
_LOGITS = np.pi * np.sinh(_T)
_WEIGHTS = np.pi / 10 * np.cosh(_T) * special.expit(_LOGITS) * special.expit(-_LOGITS)
#: What turns the roots of the weights into those of the rule with every other node, and the atoms.
_HALF_RULE = np.r_[np.sqrt(2) * (np.arange(len(_T)) % 2 == 0), 1.0, 1.0]


@quiet
def log_root_information(
    family: Family, names: Sequence[str], values: Mapping[str, Array]
) -> Array:
    """Half the log determinant of the information in the free values of `names`.

    `values` has an array of points for every parameter. The result is NaN at a point where the
    information is infinite or singular, or cannot be computed accurately.
    """
    found = np.empty(len(values[names[0]]))
    for block in blocks(len(found), len(_T)):
        some = {name: part[block, None] + 0 * _T for name, part in values.items()}
        moving = dict(zip(names, variables([some[name] for name in names], 1), strict=True))
        weights, scores = _scores(family, {**some, **moving}, len(names))
        scores = np.where(np.isfinite(scores) | (weights > 1e-12)[..., None], scores, 0.0)
        weighted = np.nan_to_num(scores, posinf=0, neginf=0) * np.sqrt(weights)[..., None]
        sizes, whole = np.linalg.norm(weighted, axis=1), _log_volume(weighted)
        half = _log_volume(weighted * _HALF_RULE[:, None])
        # A score has a mean of 0, unless the parameter moves an end of the support.
        mean = np.abs((weights[..., None] * scores).sum(axis=1)) / sizes
        ends = np.abs(weighted[:, [0, len(_T) - 1]]).max(axis=1) / sizes
        sound = (np.abs(whole - half) < 1e-3) & ((mean < 1e-6) & (ends < 1e-3)).all(axis=1)
        found[block] = np.where(sound, whole, np.nan)
    return found


def _scores(family: Family, moving: Values, count: int) -> tuple[Array, Array]:
    """The weights of the rule's lives, and the gradient of the log likelihood of each.

    The last two are the unit that is dead on arrival and the one that never fails.
    """
    plain = {name: value_of(part) for name, part in moving.items()}
    zero = 0 * next(iter(plain.values()))
    atoms = [family.log_atom(moving), family.log_cured(moving)]
    first, never = (np.exp(value_of(log)) + zero for log in atoms)
    rest = 1 - first - never
    failed, alive = first + rest * special.expit(_LOGITS), never + rest * special.expit(-_LOGITS)
    hazard = np.where(failed < 0.5, -np.log1p(-failed), -np.log(alive))
    log_pdf = family.log_pdf_at(
        value_of(family.at_cumulative_hazard(np.log(hazard), plain)), moving
    )
    between, *ends = (
        np.stack([derivative(log, axis(i)) + zero for i in range(count)], axis=-1)
        for log in (log_pdf, *atoms)
    )
    weights = np.hstack([rest * _WEIGHTS, first[:, :1], never[:, :1]])
    return weights, np.hstack([between, *(end[:, :1] for end in ends)])


def _log_volume(weighted: Array) -> Array:
    """log √det(AᵀA), from a QR factor of A, which loses half as many digits as AᵀA would."""
    sizes = np.abs(np.diagonal(np.linalg.qr(weighted, mode="r"), axis1=1, axis2=2))
    independent = sizes > 1e-8 * np.linalg.norm(weighted, axis=1)
    return np.asarray(np.where(independent, np.log(sizes), np.nan).sum(axis=1))
