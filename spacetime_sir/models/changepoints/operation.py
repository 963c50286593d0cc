"""The compiled likelihood as a PyTensor operation, with its gradient."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from spacetime_sir.models.changepoints.layout import Variant
from spacetime_sir.models.changepoints.likelihood import Evaluation, Observed, evaluate
from spacetime_sir.numerics.compiled import kernel

_VALUES = 3  # An ``Evaluation`` has so many values, and then their gradients.


@kernel
def _evaluate(rows: np.ndarray, variant: Variant, observed: Observed) -> Evaluation:
    return evaluate(rows, variant, observed)


class Evaluate(Op):
    """``likelihood.evaluate``, of the rows and then the fields of ``Observed``. Its gradients have no gradient."""

    __props__ = ("variant",)

    def __init__(self, variant: Variant) -> None:
        self.variant = variant

    def make_node(self, *inputs: Variable | np.ndarray) -> Apply:
        rows, *observed = map(pt.as_tensor_variable, inputs)
        shapes = [rows.type.shape[:1]] * _VALUES + [rows.type.shape] * _VALUES
        return Apply(self, [rows, *observed], [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], output_storage: list[list[np.ndarray | None]]) -> None:
        rows, *observed = (x.copy() for x in inputs)
        for cell, output in zip(output_storage, _evaluate(rows, self.variant, Observed(*observed)), strict=True):
            cell[0] = output

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k == 0 and m < _VALUES for m in range(len(node.outputs))] for k in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        pairs = zip(cotangents[:_VALUES], outputs[_VALUES:], strict=True)
        terms = [pt.shape_padright(x) * slopes for x, slopes in pairs if not isinstance(x.type, DisconnectedType)]
        return [pt.add(*terms), *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback  # type: ignore[assignment, unused-ignore]  # Its name before PyTensor 3.


@register_funcify_and_cache_key(Evaluate)
def _to_numba(op: Evaluate, node: Apply, **_: object) -> tuple[Callable[..., object], str]:
    variant = op.variant

    @numba.njit
    def call(rows: np.ndarray, *data: np.ndarray) -> tuple[np.ndarray, ...]:
        # Copies are contiguous and writable, so the one cached version of the kernel serves.
        counts, per_head, susceptible, middle, width = data
        observed = Observed(counts.copy(), per_head.copy(), susceptible.copy(), middle.copy(), width.copy())
        return _evaluate(rows.copy(), variant, observed)[:]

    # The name ends in a checksum of the kernels' source.
    return call, "_".join([_evaluate.__qualname__, *map(str, variant)])
