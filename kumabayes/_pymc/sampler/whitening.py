"""The linear map under which a posterior is about a standard normal, found by Newton's method.

Given the common variables the groups are independent, so the map is sparse, and its cost grows
only as the number of groups. It decides how fast NUTS mixes, and never what it converges to.
"""

from collections.abc import Callable, Sequence

import numpy as np

from kumabayes._numerics.arrays import Array, quiet

#: From a point to the log density there and its gradient.
LogDensity = Callable[[Array], tuple[float, Array]]

_MOST_STEPS = 60
#: Where the density is flatter than this, a direction's scale grows by no more than 4 in a step.
_LEAST_CURVATURE = 1 / 16


def _inverse_root(hessian: Array) -> tuple[Array, float]:
    """For symmetric matrices made positive: the root of the inverse, and how far that is from 1."""
    sizes, axes = np.linalg.eigh((hessian + hessian.mT) / 2)
    sizes = np.maximum(np.abs(sizes), _LEAST_CURVATURE)
    root = (axes / np.sqrt(sizes)[..., None, :]) @ axes.mT
    return root, float(np.abs(np.log(sizes)).max(initial=0.0))


class Whitening:
    """Coordinates = origin + L steps, where a group takes only its own and the common steps."""

    def __init__(
        self, origin: Array, scale: Array, groups: Sequence[str | None], *, smooth: bool
    ) -> None:
        """`groups` has each variable's group, or None if it is common.

        If the density is not `smooth`, its curvature is measured over a wide span, across any kink.
        """
        self._difference = 1e-4 if smooth else 0.5
        places_by_group: dict[str | None, list[int]] = {None: []}
        for place, group in enumerate(groups):
            places_by_group.setdefault(group, []).append(place)
        self.origin, self._common = origin, np.array(places_by_group.pop(None), int)
        width = max(map(len, places_by_group.values()), default=0)
        # Groups × variables of each, padded with the place of a 0 at the end of a vector.
        padded = [own + [len(groups)] * (width - len(own)) for own in places_by_group.values()]
        self._own = np.array(padded, int).reshape(len(padded), width)
        self._among_common = np.diag(scale[self._common])
        self._on_common = np.zeros((*self._own.shape, len(self._common)))
        self._among_own = np.append(scale, 1.0)[self._own][..., None] * np.eye(width)

    def data(self) -> dict[str, Array]:
        """The origin, and the entries of L."""
        common, own = self._common, self._own
        parts = [
            np.broadcast_arrays(common[:, None], common, self._among_common),
            np.broadcast_arrays(own[..., None], common, self._on_common),
            np.broadcast_arrays(own[..., None], own[:, None], self._among_own),
        ]
        row, column, value = (np.concatenate([part[i].ravel() for part in parts]) for i in range(3))
        real = np.maximum(row, column) < len(self.origin)
        entries = {"row": row[real], "column": column[real], "value": value[real]}
        return {"steps.origin": self.origin} | {f"map.{k}": v for k, v in entries.items()}

    def _moved(self, steps: Array) -> Array:
        data = self.data()
        moves = data["map.value"] * steps[data["map.column"]]
        return np.asarray(self.origin + np.bincount(data["map.row"], moves, len(steps)))

    def _hessian_column(self, density: LogDensity, places: Array) -> Array:
        """Minus the gradient's derivative along a step in each of `places`, then a 0."""
        step = np.zeros(len(self.origin) + 1)
        step[places] = self._difference
        (first, below), (second, above) = density(-step[:-1]), density(step[:-1])
        change = (
            (below - above) / (2 * self._difference) if first + second > -np.inf else below * np.nan
        )
        return np.append(change, 0.0)

    @quiet
    def fit(self, density: LogDensity, data: dict[str, Array]) -> None:
        """Centre the map on a mode. `density` is that of the steps under the map in `data`."""
        for _ in range(_MOST_STEPS):
            converged = self._improve(density)
            for name, values in self.data().items():
                data[name][...] = values
            if converged:
                return

    def _improve(self, density: LogDensity) -> bool:
        common, own, size = self._common, self._own, len(self.origin)
        height, gradient = density(np.zeros(size))
        if height == -np.inf:
            return True
        hessian = np.array(
            [self._hessian_column(density, places) for places in (*common, *own.T)]
        ).T
        if not np.isfinite(hessian).all():
            self._compose(np.eye(len(common)) / 16, self._on_common * 0, np.eye(own.shape[1]) / 16)
            return False
        mixed = hessian[own, : len(common)]
        padding = (own == size)[..., None] * np.eye(own.shape[1])
        among_own, own_change = _inverse_root(hessian[own, len(common) :] + padding)
        regression = -among_own @ among_own @ mixed
        marginal = hessian[common, : len(common)] + (mixed.mT @ regression).sum(axis=0)
        among_common, common_change = _inverse_root(marginal)
        on_common = regression @ among_common

        of_own = np.append(gradient, 0.0)[own][..., None]
        common_step = among_common @ gradient[common] + (on_common.mT @ of_own).sum(axis=0)[:, 0]
        step = np.zeros(size + 1)
        step[common] = among_common @ common_step
        step[own] = on_common @ common_step + (among_own @ among_own @ of_own)[..., 0]
        gain = gradient @ step[:-1]
        for share in 0.5 ** np.arange(40):
            if density(share * step[:-1])[0] >= height + 0.1 * share * gain:
                self.origin = self._moved(share * step[:-1])
                break
        self._compose(among_common, on_common, among_own)
        return bool(gain < 0.05 and max(own_change, common_change) < 1)

    def _compose(self, among_common: Array, on_common: Array, among_own: Array) -> None:
        """Multiply L by another map of its form, and turn the steps back to the variables' axes."""
        common = self._among_common @ among_common
        own = self._among_own @ among_own
        self._on_common = self._on_common @ among_common + self._among_own @ on_common
        turn = _turn(common)
        self._among_common, self._on_common = common @ turn, self._on_common @ turn
        self._among_own = own @ _turn(own)


def _turn(maps: Array) -> Array:
    """The rotation that brings each step nearest to one variable, whose tails are then its own."""
    if not maps.size:
        return np.eye(maps.shape[-1])
    left, _, right = np.linalg.svd(maps / np.linalg.norm(maps, axis=-1, keepdims=True))
    return np.asarray((left @ right).mT)
