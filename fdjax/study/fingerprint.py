"""Checksums of users' components, which a run's settings only name."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import re
import traceback
from collections.abc import Hashable
from pathlib import Path

import jax
import numpy as np
from jaxtyping import PyTree

from fdjax.coding.projection import Projection
from fdjax.core.compiling import shaped, structure
from fdjax.core.errors import cause_of
from fdjax.core.parts import InputError, map_nodes
from fdjax.models.dependence import dependence
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.first_models import first_model
from fdjax.simulation.building.start import offline_phase, outline
from fdjax.simulation.executor import Executor, Stage
from fdjax.simulation.round import step
from fdjax.simulation.shards import example_shapes
from fdjax.simulation.testing import tested

_PACKAGE = Path(__file__).parents[1]

_last_seen: dict[Hashable, bytes] = {}  # each stage's program, when this process last traced it


@functools.cache
def tracer_version() -> str:
    """A checksum of all that shapes a traced program, other than the user's own code."""
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "flax", "optax")]
    digest = hashlib.sha256(" ".join(versions).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def forget_if_changed(key: Hashable, checksum: bytes) -> None:
    """If the same objects now compute something else, JAX would go on with what it traced."""
    if _last_seen.setdefault(key, checksum) != checksum:
        jax.clear_caches()
        _last_seen[key] = checksum


class Tracer:
    """Traces runs that have a user's component in them, without compiling or computing.

    That finds a broken component before any work is done. It also gives a checksum of the traced
    program, which covers every helper, closure and constant that the component reaches.
    """

    def __init__(self) -> None:
        self._traced: dict[Hashable, tuple[bytes, PyTree]] = {}
        self._reading: dict[Hashable, bool] = {}
        self._calling: set[Hashable] = set()  # the stages that call Python as they run
        self.calls_host = False  # whether the last run's program does
        self.logged: tuple[str, ...] = ()  # the names that it logs
        self._digest, self._on = hashlib.sha256(), Executor(watch=self._trace)

    def checksum(self, run: Blueprint) -> str:
        """A checksum of all that the run would compute, and of its components' numbers."""
        self._digest, self.calls_host = hashlib.sha256(), False
        for leaf in map(np.asarray, jax.tree.leaves(run.parts)):
            distinct = leaf[tuple(slice(None if stride else 1) for stride in leaf.strides)]
            self._digest.update(distinct.tobytes())

        if attack := run.parts.senders.attack:  # this is done on the host
            labels = np.arange(classes := run.dataset.num_classes)[None]
            self._digest.update(np.asarray(attack.relabel(labels, classes), "<i8").tobytes())
        state = outline(run, self._on.run)
        state = map_nodes(Projection, lambda each: self._on.run(type(each).drawn, each), state)
        tested(self._on, state, example_shapes((2,), run.dataset), False)
        self.logged = tuple(sorted(step(state, self._on)[1].logged))
        self._digest.update("\n".join(self.logged).encode())
        return self._digest.hexdigest()

    def reads_examples_offline(self, run: Blueprint) -> bool:
        """Whether an offline phase that may use the devices' examples makes anything of them."""
        if not run.parts.protocol.shares_examples_offline:
            return False
        state, cohorts = outline(run, self._on.run), run.parts.cohorts
        learner = cohorts[0].fitted(state.protocol).learner
        first, _ = self._on.run(first_model, learner, state.clock)
        arguments = state.protocol, cohorts, state.by_cohort(state.shards), first, state.clock
        if (key := structure(arguments)) not in self._reading:
            reached = dependence(lambda *each: offline_phase(*each), *arguments)
            self._reading[key] = any(jax.tree.leaves(reached(False, False, True, False, False)))
        return self._reading[key]

    def _trace(self, stage: Stage, function: Stage, *arguments: PyTree) -> PyTree:
        key = stage, structure(arguments)
        if key not in self._traced:
            try:
                traced = jax.jit(lambda *each: function(*each)).trace(*arguments)
                lowered = traced.lower(lowering_platforms=("cpu",))
            except InputError:
                raise
            except Exception as error:
                raise InputError(_explained(stage, error)) from error
            program = hashlib.sha256((text := lowered.as_text()).encode()).digest()
            forget_if_changed(key, program)
            if "callback" in text and re.search(r"\b(pure|io)_callback\b", str(traced.jaxpr)):
                self._calling.add(key)
            shapes = jax.tree.map(lambda out: shaped(out.shape, out.dtype), lowered.out_info)
            self._traced[key] = program, shapes
        program, shapes = self._traced[key]
        self._digest.update(program)
        self.calls_host |= key in self._calling
        return shapes


def _explained(stage: Stage, error: Exception) -> str:
    theirs = [
        f" ({frame.filename}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if "-packages" not in frame.filename
        and not frame.filename.startswith((str(_PACKAGE), "<frozen", "<@", "<string"))
    ]
    cause = cause_of(error)
    remedy = "Check it against the interfaces in docs/extending.md"
    if isinstance(error, NotImplementedError) and not str(error):
        cause = f"no method `{traceback.extract_tb(error.__traceback__)[-1].name}` of its own"
    elif isinstance(error, dataclasses.FrozenInstanceError):
        remedy = "A component never changes, so return self.replace(name=value)"
    return (
        f"A component of yours fails in the stage {stage.__name__}{''.join(theirs[-1:])} with "
        f"{cause}. {remedy}."
    )
