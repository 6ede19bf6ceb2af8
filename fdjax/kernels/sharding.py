"""Tells XLA that a mapped kernel can be divided among devices along its mapped axes."""

import itertools
from collections.abc import Sequence
from typing import Any

from jax.extend.mlir import ir
from jax.interpreters import mlir

Shapes = Sequence[tuple[int, ...]]


def divisible(mapped: int, arguments: Shapes, results: Shapes) -> dict[str, Any]:
    """The call's attributes. Without them, every device would gather and compute all entries."""
    if not mapped or any(0 in shape for shape in (*arguments, *results)):
        return {}
    names = itertools.chain("ijklmnopqrstuvwxyz", (f"z_{n}" for n in itertools.count(1)))
    lengths: dict[str, int] = {}

    def named(axes: tuple[int, ...]) -> list[str]:
        own = {next(names): length for length in axes}
        lengths.update(own)
        return list(own)

    shared = named(arguments[0][:mapped])
    given, made = (
        ", ".join(f"[{', '.join(shared + named(shape[mapped:]))}]" for shape in side)
        for side in (arguments, results)
    )
    factors = ", ".join(f"{name}={length}" for name, length in lengths.items())
    rule = f"#sdy.op_sharding_rule<({given})->({made}) {{{factors}}}, custom>"
    return {
        "mhlo.frontend_attributes": mlir.ir_attribute({"num_batch_dims": str(mapped)}),
        "sdy.sharding_rule": ir.Attribute.parse(rule),
    }
