"""Groups runs into batches."""

from collections.abc import Sequence
from typing import Any

from fdjax.simulation.assembly import Blueprint, projections_in
from fdjax.study.engine import structure

MOST_RUNS = 32


def plan(blueprints: Sequence[Blueprint]) -> list[list[int]]:
    """Batches, as indices into `blueprints`."""
    groups: dict[Any, list[int]] = {}
    for index, run in enumerate(blueprints):
        config = run.config
        sizes = {(p.rows, p.columns) for p in projections_in((run.uplink, run.downlink))}
        key = (
            structure((run.protocol, run.radio)),
            (run.dataset, config.samples_per_device, config.test_size),
            (config.rounds, config.eval_every),
            frozenset(sizes),
        )
        groups.setdefault(key, []).append(index)
    return [g[i : i + MOST_RUNS] for g in groups.values() for i in range(0, len(g), MOST_RUNS)]
