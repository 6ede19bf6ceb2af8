"""Which of a function's outputs can depend on which inputs, found without running it."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def dependence(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Trace a function. The result takes a flag for each argument, or a tree of flags like it.

    It gives a flag for each output, which is False only if no flagged input reaches that output.
    """
    program, outputs = jax.make_jaxpr(function, return_shape=True)(*arguments)

    def reached(*flags: Any) -> Any:
        spread = jax.tree.map(
            lambda flag, part: jax.tree.map(lambda _: flag, part), flags, arguments
        )
        pairs = zip(program.jaxpr.invars, jax.tree.leaves(spread), strict=True)
        marked = {name for name, flag in pairs if flag}

        def is_marked(name: Any) -> bool:
            return not isinstance(name, Literal) and name in marked

        for equation in program.eqns:
            if any(map(is_marked, equation.invars)):
                marked.update(equation.outvars)
        return jax.tree.unflatten(
            jax.tree.structure(outputs), map(is_marked, program.jaxpr.outvars)
        )

    return reached
