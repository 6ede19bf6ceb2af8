"""How many operations training takes for one example, whatever the hardware."""

import functools
import math
from typing import Any

import jax
from jaxtyping import Array

from fdjax.kernels import choice
from fdjax.models.freezing import joined
from fdjax.models.network import Network, Stats, Weights


@functools.lru_cache(maxsize=64)
def operations(network: Network) -> int:
    """Two for each multiply-add in the products and convolutions of a forward and backward pass."""

    def gradient(every: Weights, stats: Stats, inputs: Array, key: Array) -> Weights:
        weights, frozen = network.parted(every)
        return jax.grad(
            lambda own: network.train(joined(own, frozen), stats, inputs, key)[0].sum()
        )(weights)

    with choice.using("xla"):
        two, three = (_count(jax.make_jaxpr(gradient)(*network.arguments(n))) for n in (2, 3))
    return three - two


def _count(program: Any) -> int:
    total = 0
    for equation in program.eqns:
        name, options = equation.primitive.name, equation.params
        if name in ("dot_general", "conv_general_dilated"):
            total += 2 * equation.outvars[0].aval.size * _terms(equation)
        inner = [_count(x) for x in jax.tree.leaves(list(options.values())) if hasattr(x, "eqns")]
        total += max(inner, default=0) * (options["length"] if name == "scan" else 1)
    return total


def _terms(equation: Any) -> int:
    """Of the sum that makes one entry of its result."""
    left, right = (each.aval.shape for each in equation.invars)
    numbers = equation.params["dimension_numbers"]
    if equation.primitive.name == "dot_general":
        return math.prod(left[axis] for axis in numbers[0][0])
    return (
        math.prod(right) // right[numbers.rhs_spec[0]] // math.prod(equation.params["lhs_dilation"])
    )
