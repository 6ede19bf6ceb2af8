"""A user's field, metric or column keeps its name when a later version takes that name too.

`proximal_weight` and `nmse_up` stand in for the later names, by being struck from the released.
"""

import contextlib
import dataclasses

import numpy as np
import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from fdjax.config.catalogue import RELEASED, RELEASED_MEASURES
from fdjax.config.settings import resolve
from fdjax.protocols import FederatedLearning
from fdjax.report import columns
from fdjax.study import runs

pytestmark = pytest.mark.usefixtures("no_figures")


@contextlib.contextmanager
def struck(name, names):
    place = names.index(name)
    names.remove(name)
    try:
        yield
    finally:
        names.insert(place, name)


@pytest.fixture(autouse=True)
def _later_names():
    with struck("proximal_weight", RELEASED), struck("nmse_up", RELEASED_MEASURES):
        yield


class Scaled(FederatedLearning):
    """Its field takes values that the built-in setting refuses."""

    proximal_weight: float = 0.5

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, self.proximal_weight * reply, news)


class Asking(FederatedLearning):
    proximal_weight: float = fdjax.built_in()


class Measuring(FederatedLearning):
    nmse_up: float = 3.0


@pytest.fixture
def linked(little):
    return little.replace(protocol="FL", link="I-I")


def weights(config):
    """The values that the user's field and the built-in setting get."""
    protocol = fdjax.simulation.initial_state(config).protocol
    return pytest.approx((float(protocol.proximal_weight), protocol.learner.proximal_weight))


@pytest.mark.slow
def test_the_field_gets_the_value_and_the_setting_stays_at_its_default(linked):
    config = linked.replace(protocol=Scaled, proximal_weight=-2)
    assert config.proximal_weight == -2
    assert weights(config) == (-2, 0)
    assert weights(linked.replace(protocol=Scaled)) == (0.5, 0)
    with pytest.raises(fdjax.InputError, match="proximal_weight cannot be -2"):
        linked.replace(proximal_weight=-2)


def test_a_copy_keeps_the_two_apart(linked):
    plain = linked.replace(protocol=Scaled)
    given = plain.replace(proximal_weight=2)
    assert weights(dataclasses.replace(plain, rounds=3)) == (0.5, 0)
    assert weights(dataclasses.replace(plain, proximal_weight=0.0)) == (0, 0)
    assert weights(dataclasses.replace(given, rounds=3)) == (2, 0)
    assert weights(given.replace(rounds=3)) == (2, 0)
    for other in (given.replace(protocol="FL"), dataclasses.replace(given, protocol="FL")):
        assert resolve(other)["proximal_weight"] == 0


def test_a_part_can_ask_for_the_setting(linked):
    assert weights(linked.replace(protocol=Asking, proximal_weight=2)) == (2, 2)
    assert weights(linked.replace(protocol=Asking)) == (0, 0)

    class Wrong(FederatedLearning):
        no_such: float = fdjax.built_in()

    with pytest.raises(fdjax.InputError, match=r"no_such .* setting that fdjax lacks"):
        fdjax.simulation.initial_state(linked.replace(protocol=Wrong))


@pytest.mark.slow
def test_the_setting_acts_on_no_run_of_the_sweep(linked, tmp_path, capsys, played):
    axes = {"protocol": ["FL", Scaled], "proximal_weight": [1, 2], "progress": False}
    table = fdjax.sweep(linked, out=tmp_path, **axes)
    assert "stays at its default in this sweep" in capsys.readouterr().err
    np.testing.assert_array_equal(table.proximal_weight, [np.nan, 1, 2])
    assert table.run[0] == fdjax.sweep(linked, progress=False).run[0]
    assert table.accuracy[0] == table.accuracy[1]

    fdjax.sweep(linked, proximal_weight=3, out=tmp_path, progress=False)
    stored = fdjax.load(tmp_path)
    assert sorted(stored.proximal_weight.dropna()) == [1, 2]
    assert sorted(stored["fdjax.proximal_weight"].dropna()) == [0, 3]
    assert {"proximal_weight", "fdjax.proximal_weight"} < set(columns.settings(stored))
    assert fdjax.load_result(tmp_path, table.run[2]).config.proximal_weight == 2
    played.clear()
    fdjax.sweep(linked, out=tmp_path, **axes)
    assert not played
    assert not (tmp_path / "superseded").exists()


@pytest.mark.slow
def test_a_flag_goes_to_the_field(tmp_path):
    (file := tmp_path / "later_field.py").write_text(
        "import fdjax\n"
        "class Mine(fdjax.protocols.FederatedLearning):\n"
        "    proximal_weight: str = 'low'\n"
    )
    small = ["--model=linear", "--rounds=1", "--local_steps=1", "--link=I-I", "--test_size=8"]
    flags = [f"--protocol=FL,{file}:Mine", "--proximal_weight=high", f"--out={tmp_path}"]
    assert main(["sweep", *small, *flags]) == 0
    assert sorted(fdjax.load(tmp_path).proximal_weight.fillna("")) == ["", "high"]


def test_a_setting_that_no_run_uses_has_no_column_to_collide_with(linked):
    table = fdjax.sweep(linked, seed=[0, 1], progress=False)
    mine = pd.DataFrame({"run": table.run, "proximal_weight": [7, 8]})
    joined = table.merge(mine, on="run")
    assert joined.proximal_weight.tolist() == [7, 8]
    assert "proximal_weight" not in columns.built_in_settings(joined)
    assert fdjax.sweep(linked, proximal_weight=0, progress=False).proximal_weight.tolist() == [0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nmse_up", "proximal_weight"])
def test_a_metric_keeps_its_name(linked, name, tmp_path):
    config, metrics = linked.replace(proximal_weight=1), {name: lambda logits, labels: 7}
    table = fdjax.sweep(config, metrics=metrics, out=tmp_path, progress=False)
    assert table[name].tolist() == [7]
    rounds = fdjax.load(tmp_path, rounds=True)
    np.testing.assert_array_equal(rounds[name], [np.nan, 7])
    built_in = {"nmse_up": 0, "proximal_weight": 1}[name]
    np.testing.assert_allclose(rounds[f"fdjax.{name}"], built_in, atol=1e-9)


@pytest.mark.slow
def test_a_field_keeps_its_name_beside_a_measure(linked, tmp_path):
    fdjax.sweep(linked, protocol=Measuring, out=tmp_path, progress=False)
    rounds = fdjax.load(tmp_path, rounds=True)
    assert rounds.nmse_up.tolist() == [3, 3]
    np.testing.assert_allclose(rounds["fdjax.nmse_up"], 0, atol=1e-9)


@pytest.mark.slow
def test_a_replay_does_not_take_a_users_metric_for_the_measure(linked, tmp_path, monkeypatch):
    given = {"protocol": Scaled, "metrics": {"nmse_up": lambda *_: 7}, "out": tmp_path}
    fdjax.sweep(linked, **given)
    monkeypatch.setattr(runs, "tracer_version", lambda: "an upgrade")
    monkeypatch.setattr(runs.Tracer, "checksum", lambda *_: "another program")
    assert fdjax.sweep(linked, **given).nmse_up.tolist() == [7]
    assert not (tmp_path / "superseded").exists()


class Meshed(FederatedLearning):
    """Its names are those of settings and columns of rounds that do not wait, graphs and tiers."""

    topology: str = fdjax.static(default="torus")
    late: float = 0.5
    wait_for: float = 1.5
    edge_servers: tuple = fdjax.static(default=(1, 2))
    slot: int = 4
    uses_backhaul: int = 9

    def serve(self, server, mean, count):
        fdjax.log("staleness", self.late * self.wait_for)
        fdjax.log("backhaul", len(self.topology) + sum(self.edge_servers))
        return server, mean


class Logging(FederatedLearning):
    def absorb(self, device, sent, reply, news):
        for name in ("disagreement", "topology", "neighbours"):
            fdjax.log(name, 7)
        return super().absorb(device, sent, reply, news)


@pytest.mark.slow
def test_fields_and_logs_keep_the_names_of_graphs_and_late_work(linked, tmp_path, played):
    axes = {"topology": ["mesh", "my.csv"], "late": 2, "edge_servers": (3, 4), "out": tmp_path}
    table = fdjax.sweep(linked, protocol=Meshed, **axes)
    assert table.topology.tolist() == ["mesh", "my.csv"]
    assert table.accuracy.tolist() == [fdjax.run(linked).accuracy] * 2
    rounds = fdjax.load(tmp_path, rounds=True)
    assert rounds.backhaul.tolist() == [11, 11, 13, 13]
    assert rounds[["staleness", "slot", "uses_backhaul"]].to_numpy().tolist() == [[3, 4, 9]] * 4
    assert fdjax.load_result(tmp_path, table.run[1]).config.topology == "my.csv"
    played.clear()
    fdjax.sweep(linked, protocol=Meshed, **axes)
    assert not played


@pytest.mark.slow
def test_logs_and_metrics_keep_their_names_on_a_graph(linked, tmp_path):
    config = linked.replace(topology="ring", num_devices=5)
    metrics = {"slot": lambda *_: 8, "staleness": lambda *_: 8}
    fdjax.sweep(config, protocol=Logging, metrics=metrics, out=tmp_path)
    rounds = fdjax.load(tmp_path, rounds=True)
    assert (rounds[["disagreement", "topology", "neighbours"]] == 7).all(axis=None)
    assert rounds.staleness.iloc[-1] == 8
    assert rounds["fdjax.topology"].tolist() == ["ring"] * 2
    plain = fdjax.run(config).rounds.disagreement
    np.testing.assert_allclose(rounds["fdjax.disagreement"], plain, rtol=1e-6)
    devices = fdjax.load(tmp_path, devices=True)
    assert devices[["slot", "neighbours"]].to_numpy().tolist() == [[8, 2]] * 5
