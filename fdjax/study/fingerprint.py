"""Checksums of what a run's settings only name, so that a stale result is never reused."""

import ast
import functools
import hashlib
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fdjax.errors import InputError
from fdjax.protocols.base import Device
from fdjax.protocols.learner import Examples
from fdjax.simulation import stages
from fdjax.simulation.assembly import Blueprint, first_model, map_projections, offline_phase
from fdjax.simulation.round import Executor, Stage, step
from fdjax.simulation.state import Clock, State
from fdjax.study.engine import structure

_PACKAGE = Path(__file__).parents[1]
_MATHS = ("coding", "data/partitions", "links", "models", "protocols", "radio", "simulation")
_MORE_MATHS = ("components.py", "study/bill.py")

_last_seen: dict[Any, bytes] = {}  # each stage's program, when this process last traced it


@functools.cache
def own_code() -> str:
    """A checksum of fdjax's maths. Comments, docstrings and layout do not change it."""
    files = [path for name in _MATHS for path in sorted((_PACKAGE / name).rglob("*.py"))]
    digest = hashlib.sha256()
    for path in (*files, *(_PACKAGE / name for name in _MORE_MATHS)):
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()


class Tracer(Executor):
    """Traces runs that have a user's component in them, without compiling or computing.

    That finds a broken component before any work is done. It also gives a checksum of the traced
    program, which covers every helper, closure and constant that the component reaches.
    """

    def __init__(self) -> None:
        self._traced: dict[Any, tuple[bytes, Any]] = {}
        self._digest = hashlib.sha256()

    def checksum(self, run: Blueprint) -> str:
        """A checksum of all that the run would compute, and of its components' numbers."""
        self._digest = hashlib.sha256()
        for leaf in map(np.asarray, jax.tree.leaves(run[2:])):
            distinct = leaf[tuple(slice(None if stride else 1) for stride in leaf.strides)]
            self._digest.update(distinct.tobytes())

        protocol, radio, *links = jax.eval_shape(lambda *parts: parts, *run[2:])
        uplink, downlink = map_projections(lambda each: jax.eval_shape(each.drawn), links)
        sizes = (run.config.num_devices, run.config.samples_per_device)
        shape = protocol.learner.network.input_shape
        shards = Examples(_shaped((*sizes, *shape), np.float32), _shaped(sizes, np.int32))
        clock = Clock(_shaped((), np.int32), _shaped((), np.int32))

        model = self.run(first_model, protocol.learner, clock)
        memories, server = self.run(offline_phase, protocol, shards, model, clock)
        models = jax.tree.map(lambda leaf: _shaped((sizes[0], *leaf.shape), leaf.dtype), model)
        devices = Device(models, memories)
        step(State(clock, protocol, shards, devices, server, radio, uplink, downlink), self)
        test = jax.tree.map(lambda leaf: _shaped(leaf.shape[1:], leaf.dtype), shards)
        self.run(stages.evaluate, protocol.learner, model, test)
        return self._digest.hexdigest()

    def run(self, stage: Stage, *arguments: Any) -> Any:
        return self._trace(stage, lambda *each: stage(*each), arguments)

    def link(self, stage: Stage, link: Any, *arguments: Any) -> Any:
        return self.run(stage, link, *arguments)

    def devices(self, stage: Stage, common: Any, stacked: Any, constant: Any = ()) -> Any:
        return self._trace(stage, functools.partial(super().devices, stage), (common, stacked))

    def _trace(self, stage: Stage, function: Callable[..., Any], arguments: Any) -> Any:
        key = stage, structure(arguments)
        if key not in self._traced:
            try:
                lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",))
            except InputError:
                raise
            except Exception as error:
                raise InputError(_explained(stage, error)) from error
            program = hashlib.sha256(lowered.as_text().encode()).digest()
            if _last_seen.setdefault(key, program) != program:
                # The same objects now compute something else, say because a global has changed,
                # and JAX would go on running what it traced before.
                jax.clear_caches()
                _last_seen[key] = program
            shapes = jax.tree.map(lambda out: _shaped(out.shape, out.dtype), lowered.out_info)
            self._traced[key] = program, shapes
        program, shapes = self._traced[key]
        self._digest.update(program)
        return shapes


def _shaped(shape: tuple[int, ...], dtype: Any) -> Any:
    return jax.ShapeDtypeStruct(shape, dtype)


def _explained(stage: Stage, error: Exception) -> str:
    theirs = [
        f" ({frame.filename}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if "-packages" not in frame.filename
        and not frame.filename.startswith((str(_PACKAGE), "<frozen", "<@", "<string"))
    ]
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return (
        f"A component of yours fails in the stage {stage.__name__}{''.join(theirs[-1:])} with "
        f"{cause}. Check it against the interfaces in docs/extending.md."
    )
