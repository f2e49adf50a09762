"""The least of the values that fall on each place of a vector, as a PyTensor operation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op


class LeastAt(Op):  # type: ignore[misc]
    """`LeastAt()(like, values, places)` is shaped as `like`, and is huge where nothing falls."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        like, values, places = inputs
        outputs[0][0] = least = np.full(len(like), 1e306)
        np.minimum.at(least, places, values)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False], [True], [False]]

    def pullback(self, inputs: Sequence[Any], outputs: Any, slopes: Sequence[Any]) -> list[Any]:
        like, values, places = inputs
        chosen = pt.eq(values, outputs[0][places]).astype("float64")
        ties = pt.inc_subtensor(pt.zeros_like(like)[places], chosen)[places]
        slope = pt.switch(chosen, slopes[0][places] / ties, 0.0)
        return [DisconnectedType()(), slope, DisconnectedType()()]

    L_op = pullback  # its name before PyTensor 3
