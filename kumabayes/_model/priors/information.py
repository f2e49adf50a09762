"""The Fisher information of one uncensored life, by quadrature."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from kumabayes._model.families.family import Family
from kumabayes._numerics.arrays import Array, blocks, quiet
from kumabayes._numerics.jets import axis, derivative, value_of, variables

#: A tanh-sinh rule over the share that has failed (Takahasi and Mori 1974).
_T = np.arange(-32, 33) / 10
_LOGITS = np.pi * np.sinh(_T)
_WEIGHTS = np.pi / 10 * np.cosh(_T) * special.expit(_LOGITS) * special.expit(-_LOGITS)
_LOG_CUMULATIVE_HAZARDS = np.log(np.logaddexp(0.0, _LOGITS))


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
        at = value_of(family.at_cumulative_hazard(_LOG_CUMULATIVE_HAZARDS, some))
        moving = dict(zip(names, variables([some[name] for name in names], 1), strict=True))
        log_pdf = family.log_pdf_at(at, {**some, **moving})
        scores = np.stack([derivative(log_pdf, axis(i)) + 0 * at for i in range(len(names))], -1)
        scores = np.where(np.isfinite(scores) | (_WEIGHTS > 1e-12)[:, None], scores, 0.0)
        weighted = np.nan_to_num(scores, posinf=0, neginf=0) * np.sqrt(_WEIGHTS)[:, None]
        whole, half = _log_volume(weighted), _log_volume(weighted[:, ::2] * np.sqrt(2))
        # A score has a mean of 0, unless the parameter moves an end of the support.
        mean = np.abs(_WEIGHTS @ scores) / np.linalg.norm(weighted, axis=1)
        ends = np.abs(weighted[:, [0, -1]]).max(axis=1) / np.linalg.norm(weighted, axis=1)
        sound = (np.abs(whole - half) < 1e-3) & ((mean < 1e-6) & (ends < 1e-3)).all(axis=1)
        found[block] = np.where(sound, whole, np.nan)
    return found


def _log_volume(weighted: Array) -> Array:
    """log √det(AᵀA), from a QR factor of A, which loses half as many digits as AᵀA would."""
    sizes = np.abs(np.diagonal(np.linalg.qr(weighted, mode="r"), axis1=1, axis2=2))
    independent = sizes > 1e-8 * np.linalg.norm(weighted, axis=1)
    return np.asarray(np.where(independent, np.log(sizes), np.nan).sum(axis=1))
