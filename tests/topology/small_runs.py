"""Runs of a linear model with 15 weights, and what plain loops make of the same draws."""

import jax
import networkx as nx
import numpy as np

from fdjax import Config, data
from fdjax.coding.projection import Projection
from fdjax.core.node import map_nodes
from fdjax.simulation import stages
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import start
from tests.simulation import harness, reference
from tests.simulation.compiling import quick_jit

SIZE = 15
_rng = np.random.default_rng(0)
_labels = _rng.integers(3, size=490)
_inputs = np.float32(_rng.normal(size=(490, 4)) + 2 * np.eye(4)[_labels])
DATASET = data.from_arrays(_inputs[90:], _labels[90:], _inputs[:90], _labels[:90])

weights = harness.flat_weights
step = harness.jitted_step
_draw = quick_jit(stages.draw)


def config(protocol="FL", link="I-I", **changes):
    settings = {"model": "linear", "num_devices": 7, "samples_per_device": 6, "rounds": 3}
    settings |= {"local_steps": 2, "batch_size": 2, "learning_rate": 0.1, "test_size": 90}
    return Config(dataset=DATASET, protocol=protocol, link=link, **settings | changes)


def built(*scheme, **changes):
    return build(config(*scheme, **changes), DATASET)


def begun(run):
    return jax.device_put(map_nodes(Projection, harness._drawn, start(run)))


def played(state, rounds):
    """The last state, and each round's measures."""
    infos = []
    for _ in range(rounds):
        state, info = step(state)
        infos.append(jax.device_get(info))
    return state, infos


def world(state):
    """What chance has in store for the next round."""
    return jax.device_get(_draw(state.clock, state.radio)[2])


def trained(run, state, starts):
    """In float64, each device's weights after the next round's local phase from `starts`."""
    setup, orders = harness.setup_of(run.config, state), harness.orders(run.config, state)
    before = reference.State(starts, None, None, None)
    return np.array([reference.train(setup, before, k, *orders)[0] for k in range(len(starts))])


def metropolis(graph):
    """The dense W of a NetworkX graph."""
    mixing = np.zeros((len(graph), len(graph)))
    for j, k in graph.edges:
        mixing[j, k] = mixing[k, j] = 1 / (1 + max(graph.degree[j], graph.degree[k]))
    return mixing + np.diag(1 - mixing.sum(1))


def lattice(devices, width):
    """A grid whose last row may be short."""
    whole = nx.relabel_nodes(nx.grid_2d_graph(width, width), lambda at: at[0] * width + at[1])
    return whole.subgraph(range(devices))


GRID = lattice(7, 3)  # its degrees are from 1 to 3


def close(found, expected, tolerance=2e-6):
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=tolerance)
