"""Adds up marks that code has left in a traced program, under `jit`, `cond` or a loop too.

So code deep inside a round can report a number without handing it up through its callers.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import PyTree

Outcome = tuple[Sequence[Any], PyTree]  # outputs, and the sum of the marks on the way


def marks_in(program: Any, mark: core.Primitive) -> Iterator[Any]:
    """The equations that are marks, in a program and in those that it calls."""
    for equation in program.eqns:
        if equation.primitive is mark:
            yield equation
        for called in _programs(equation):
            yield from marks_in(called, mark)


class Tally(NamedTuple):
    """Runs a program without its marks, and sums them."""

    mark: core.Primitive
    zero: PyTree
    read: Callable[..., Outcome]  # from a mark's inputs and parameters
    unknown: Callable[[], PyTree]  # for marks in a construct that is not understood

    def of(self, program: Any, inputs: Sequence[Any] = ()) -> tuple[list[Any], PyTree]:
        jaxpr = getattr(program, "jaxpr", program)
        values = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(names: Sequence[Any]) -> list[Any]:
            return [name.val if isinstance(name, core.Literal) else values[name] for name in names]

        total = self.zero
        for equation in jaxpr.eqns:
            outputs, more = self._apply(equation, read(equation.invars))
            values.update(zip(equation.outvars, outputs, strict=True))
            total = total if more is None else jax.tree.map(jnp.add, total, more)
        return read(jaxpr.outvars), total

    def _apply(self, equation: Any, inputs: list[Any]) -> Outcome:
        if equation.primitive is self.mark:
            return self.read(*inputs, **equation.params)
        if not any(map(self._is_in, _programs(equation))):
            return _bind(equation, inputs), None
        try:
            return _RULES[equation.primitive.name](self, equation, inputs)
        except (KeyError, NotImplementedError):
            return _bind(equation, inputs), self.unknown()

    def _is_in(self, program: Any) -> bool:
        return next(marks_in(program, self.mark), None) is not None

    def _call(self, equation: Any, inputs: list[Any]) -> Outcome:
        return self.of(_programs(equation)[0], inputs)

    def _custom(self, equation: Any, inputs: list[Any]) -> Outcome:
        """The outputs come from the call itself, which keeps its rule for `grad` or `vmap`."""
        return _bind(equation, inputs), self._call(equation, jax.lax.stop_gradient(inputs))[1]

    def _cond(self, equation: Any, inputs: list[Any]) -> Outcome:
        branches = [partial(self.of, each, inputs[1:]) for each in _programs(equation)]
        if not (platforms := equation.params.get("branches_platforms")):
            return jax.lax.switch(inputs[0], branches)
        pairs = zip(platforms, branches, strict=True)
        by_name = {name: branch for names, branch in pairs for name in names or ["default"]}
        return jax.lax.platform_dependent(**by_name)

    def _scan(self, equation: Any, inputs: list[Any]) -> Outcome:
        def unstacked(outside: Sequence[Any], inside: Sequence[Any]) -> int:
            return sum(a.aval.shape == b.shape for a, b in zip(outside, inside, strict=True))

        # By shapes, because versions of JAX differ in how they say what is carried.
        options = equation.params
        carried = unstacked(equation.outvars, options["jaxpr"].out_avals)
        fixed = unstacked(equation.invars, options["jaxpr"].in_avals) - carried

        def body(carry: list[Any], this: list[Any]) -> tuple[list[Any], Any]:
            outputs, more = self.of(options["jaxpr"], [*inputs[:fixed], *carry, *this])
            return outputs[:carried], (outputs[carried:], more)

        first, rows = inputs[fixed : fixed + carried], inputs[fixed + carried :]
        last, (stacked, each) = jax.lax.scan(
            body, first, rows, options["length"], options["reverse"]
        )
        return [*last, *stacked], jax.tree.map(lambda leaf: leaf.sum(0), each)

    def _while(self, equation: Any, inputs: list[Any]) -> Outcome:
        options = equation.params
        if self._is_in(options["cond_jaxpr"]) or options["cond_jaxpr"].out_avals[0].shape:
            raise NotImplementedError  # the test has a mark, or mapped loops end at different times
        tested, fixed = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

        def goes_on(state: Any) -> Any:
            return self.of(options["cond_jaxpr"], [*inputs[:tested], *state[0]])[0][0]

        def body(state: Any) -> Any:
            carry, more = self.of(options["body_jaxpr"], [*inputs[tested:fixed], *state[0]])
            return carry, jax.tree.map(jnp.add, state[1], more)

        return jax.lax.while_loop(goes_on, body, (inputs[fixed:], self.zero))


_RULES = {
    "cond": Tally._cond,
    "scan": Tally._scan,
    "while": Tally._while,
    **dict.fromkeys(["jit", "closed_call", "remat2"], Tally._call),
    **dict.fromkeys(["custom_jvp_call", "custom_vjp_call", "custom_vmap_call"], Tally._custom),
}


def _programs(equation: Any) -> list[Any]:
    """The programs that an equation calls."""
    return [
        each for each in jax.tree.leaves(list(equation.params.values())) if hasattr(each, "eqns")
    ]


def _bind(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    """Run an equation as it is."""
    primitive = equation.primitive
    bound = primitive.get_bind_params(equation.params)
    functions, keywords = bound if isinstance(bound, tuple) else ((), bound)
    with equation.ctx.manager:
        outputs = primitive.bind(*functions, *inputs, **keywords)
    return outputs if primitive.multiple_results else [outputs]
