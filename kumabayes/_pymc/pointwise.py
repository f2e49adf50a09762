"""Pointwise log-likelihoods and predictive draws from posterior draws, and LOO. None needs PyMC."""

from collections.abc import Iterator, Mapping

import numpy as np

from kumabayes._data.sample import Sample
from kumabayes._model.model import Model
from kumabayes._numerics.arrays import Array, blocks
from kumabayes._numerics.namespace import xp
from kumabayes._pymc import compat
from kumabayes._pymc.entries import Entries
from kumabayes._pymc.replicates import Replicates


class Pointwise:
    """A sample's entries under draws of the model's entries, whose arrays broadcast."""

    def __init__(self, entries: Entries, values: Mapping[str, Array]) -> None:
        self.entries, sources = entries, entries.sources()
        held: dict[str, Array | float] = {**entries.model.known, **values}
        self.shape = np.broadcast_shapes(*{np.shape(x) for x in held.values()})
        self._by_group = [
            np.stack([np.broadcast_to(held[name], self.shape).ravel() for name in names], axis=1)
            for names, _ in sources
        ]
        self._varies = [index is not None for _, index in sources]
        self.size = len(self._by_group[0])

    def _parameters(self, draws: slice, entries: Entries) -> list[Array]:
        return [
            values[draws][:, entries.group] if varies else values[draws]
            for values, varies in zip(self._by_group, self._varies, strict=True)
        ]

    def terms(self) -> Iterator[Array]:
        """For each entry, the flat draws of one unit's log-likelihood, or 0 if it has no unit."""
        for block in blocks(len(self.entries), self.size, 2**17):
            part = self.entries.part(np.arange(*block.indices(len(self.entries))))
            total = np.zeros((self.size, len(part)))
            with np.errstate(all="ignore"):
                parameters = self._parameters(slice(None), part)
                for some, term in part.terms(parameters, part.placed.at, xp):
                    total[:, some] += term
            yield from total.T

    def predicted(self, rng: np.random.Generator) -> Array:
        """Flat draws × entries of exit times."""
        entries, replicates = self.entries, Replicates(self.entries)
        times = np.empty((self.size, len(entries)))
        for block in blocks(self.size, len(entries), 2**22):
            times[block] = replicates.exits(self._parameters(block, entries), rng, rerun=True)
        return times

    def lives(self, rng: np.random.Generator) -> Array:
        """Flat draws × entries of lives with no censoring."""
        return Replicates(self.entries).lives(self._parameters(slice(None), self.entries), rng)


def groups_in(model: Model, values: Mapping[str, Array]) -> list[str]:
    """The groups that have a value for each of their parameters."""
    held = values.keys() | model.known.keys()
    return [group for group in model.groups if held >= set(model.names_of(group).values())]


def unit_loo(sample: Sample, model: Model, values: Mapping[str, Array]) -> compat.Loo:
    """PSIS-LOO of one unit at a time, from chains × draws, with an entry for each row."""
    entries = Entries(sample, model, groups_in(model, values), by_row=True)
    pointwise = Pointwise(entries, values)
    unknown = [np.asarray(values[name]) for name in model.priors if name in values]
    # The mean efficiency of a few is as good as that of thousands.
    efficiency = compat.efficiency(unknown[:: len(unknown) // 20 + 1])
    return compat.weighted_loo(pointwise.terms(), entries.placed.count, efficiency)
