"""Every power control, decoder and channel with every protocol, and some of them in sweeps."""

import itertools
import math

import jax
import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.coding.projection import Projection
from fdjax.core.compiling import single_precision, structure
from fdjax.core.node import map_nodes, nodes_in
from fdjax.core.settings.tables import TABLES
from fdjax.runtime import checkpoints
from fdjax.simulation import step
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import initial_state, outline
from fdjax.simulation.executor import Executor
from tests.simulation.compiling import quick_jit

CHANNELS = [
    {},
    {"fading": "none"},
    {"fading": "rician"},
    {"fading": "gains.npy"},
    {"fading_correlation": 0.9},
    {"path_loss_db": 6},
    {"path_loss_db": "0/9/3"},
    {"csi_error": 0.1},
    {"participation": 0.5, "averaging": "heard"},
]
# With T = 4 both the 15 weights and the 9 logits need a decoder.
LINKS = [
    {"link": "A-A", "power_control": policy, "decoder": decoder}
    for policy, decoder in itertools.product(TABLES["power_control"].parts, TABLES["decoder"].parts)
] + [{"link": "D-D"}, {"link": "I-I"}]


@pytest.fixture(scope="module")
def small():
    inputs = np.random.default_rng(0).normal(size=(60, 4))
    dataset = fdjax.data.from_arrays(inputs, inputs[:, :3].argmax(1))
    sizes = {"num_devices": 3, "samples_per_device": 4, "local_steps": 4, "rounds": 3}
    return fdjax.Config(dataset=dataset, model="linear", learning_rate=0.1, **sizes)


@pytest.fixture(autouse=True)
def _in_a_folder_with_gains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("gains.npy", np.ones((3, 3)))


class Shapes(Executor):
    """Traces each stage once for each structure of its arguments."""

    listens = False

    def __init__(self):
        self.seen = {}

    def run(self, stage, *arguments):
        key = stage, structure(arguments)
        if key not in self.seen:
            self.seen[key] = jax.eval_shape(stage, *arguments)
        return self.seen[key]

    link = run

    def devices(self, stage, common, stacked, constant=()):
        assert stage.__name__ == "train"
        return self.run(_on_each_device, jax.tree_util.Partial(stage), common, stacked)


def _on_each_device(stage, common, stacked):
    return Executor().devices(stage, common, stacked)


def _abstract(tree, *leading):
    def shaped(leaf):
        leaf = leaf if hasattr(leaf, "dtype") else single_precision(leaf)
        return jax.ShapeDtypeStruct(
            (*leading, *leaf.shape), jax.dtypes.canonicalize_dtype(leaf.dtype)
        )

    return jax.tree.map(shaped, tree)


def _drawn(projection):
    return projection.drawn()


@pytest.fixture(scope="module")
def shapes():
    return Shapes()


@pytest.mark.slow
@pytest.mark.parametrize("protocol", TABLES["protocol"].parts)
def test_every_combination_gives_a_state_like_the_one_that_it_took(small, shapes, protocol):
    for channel, link in itertools.product(CHANNELS, LINKS):
        if (protocol, link["link"]) == ("Sketch", "D-D"):  # it is refused
            continue
        config = small.replace(protocol=protocol, channel_uses=4, **channel, **link)
        state = _abstract(outline(build(config, small.dataset), shapes.run))
        state = map_nodes(Projection, lambda each: shapes.run(_drawn, each), state)

        decoded = protocol not in ("IL", "Sketch", "Slices") and link["link"] == "A-A"
        vectors = 3 if protocol == "SCAFFOLD" else 2  # its control goes up on its own
        assert len(nodes_in(state, Projection)) == vectors * decoded
        assert _abstract(step(state, shapes)[0]) == _abstract(state), config


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fading": "gains.npy", "fading_correlation": 0.5}, "not Gaussian"),
        ({"fading": "gains.npy", "rounds": 4}, "at least a row a round"),
        ({"fading": "gains.csv"}, "or a .npy or .mat file"),
        ({"path_loss_db": "0/3"}, "2 losses, and num_devices is 3"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(small, settings, message):
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.sweep(small, **settings)


@pytest.mark.slow
def test_a_resumed_sweep_with_every_effect_equals_the_jitted_step(small, monkeypatch, capsys):
    """The checkpoint has to hold the radio's scatter and FLD's server."""
    config = small.replace(
        protocol="FLD",
        link="A-I",
        channel_uses=4,
        rounds=5,
        snr_up_db=20,
        fading="rician",
        rician_factor=1,
        fading_correlation=0.9,
        path_loss_db="0/9/3",
        csi_error=0.1,
        participation=0.8,
        averaging="heard",
        power_control="optimal",
        scaling="mmse",
        decoder="lasso",
    )
    save = checkpoints.Checkpoints.save

    def save_then_stop(self, rounds, trees):
        if rounds == 2:
            save(self, rounds, trees)
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Checkpoints, "save", save_then_stop)
    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
    with pytest.raises(KeyboardInterrupt):
        fdjax.sweep(config, out="out", checkpoint_seconds=0)
    fdjax.sweep(config, out="out")
    assert "Resuming after round 2" in capsys.readouterr().err

    state, jitted, expected = initial_state(config), quick_jit(step), []
    for _ in range(config.rounds):
        state, info = jitted(state)
        expected.append([info.loss, info.up.nmse, info.up.power])
    found = fdjax.load("out", rounds=True)[["loss", "nmse_up", "power_up"]]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert found[2:].notna().all(axis=1).any()


@pytest.mark.slow
def test_a_sweep_plays_measured_gains_bills_them_and_notices_a_new_file(small, played, monkeypatch):
    config = small.replace(link="D-D", channel_uses=90, fading="gains.npy", averaging="heard")

    def sweep():
        fdjax.sweep(config, participation=[0, 1 - 1e-9], out="out")
        return pd.read_csv("out/results.csv"), fdjax.load("out", rounds=True)

    # Three rows of q logits cost 52.8, 100.8 and 144 bits. A device has 30 log2(1 + 3 |h|²), which
    # is 60, 111 or 168 for |h| = 1, 2 or 4, and the server 90 log2(1 + 10 |g|²): 83 at |g| = 0.3.
    up, down = [[1, 1, 1], [2, -2, 2j], [0, 4, 4]], [[1, 0, 1], [1, 1, 1], [1, 1, 0.3]]
    np.save("gains.npy", [up, down])
    results, rounds = sweep()
    assert results.status.tolist() == ["ok", "ok"]
    assert results.accuracy.notna().all()
    nobody, everyone = rounds[rounds.participation == 0], rounds[rounds.participation > 0]
    assert nobody.loss.isna().all()
    assert nobody.kept_up.tolist() == [0, 0, 0]
    assert everyone.kept_up.tolist() == pytest.approx([1, 2, 2])
    assert everyone.kept_down.tolist() == [0, 3, 1]

    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
    sweep()
    assert len(played) == 2

    np.save("gains.npy", np.ones((3, 3)))
    results, rounds = sweep()
    assert len(played) == 4
    assert rounds[rounds.participation > 0].kept_up.tolist() == [1, 1, 1]
    offline = math.ceil(16 * 12 * 3 / math.log2(4)) + math.ceil(16 * 12 / math.log2(11))
    assert results.offline_values.tolist() == [12, 12]
    assert results.offline_uses.tolist() == pytest.approx([offline] * 2, abs=1)
    assert results.online_uses.tolist() == [3 * 180] * 2
