"""Graphs and edge servers in sweeps, folders and reports."""

import numpy as np
import pytest

import fdjax
from fdjax.simulation.notices import notices
from fdjax.study.runs import Checker
from tests.topology.small_runs import built, config

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("shape", [{"topology": "ring"}, {"edge_servers": 2}])
@pytest.mark.parametrize("name", ["snr_up_db", "path_loss_db"])
def test_with_no_cell_each_snr_is_a_run_of_its_own(shape, name):
    runs = Checker().check([config(link="D-D", **shape, **{name: each}) for each in (10, 20)])
    assert len({run.id for run in runs}) == 2
    assert [run.settings[name] for run in runs] == [10, 20]


@pytest.mark.parametrize(
    ("changes", "topic"),
    [
        ({"edge_servers": 2, "edge_rounds": 99}, "edge_rounds or rounds"),
        ({"topology": "ring", "consensus_step": 0}, "consensus_step"),
        (
            {"topology": "ring", "consensus_step": 0.5, "protocol": "FD"},
            "protocol or consensus_step",
        ),
    ],
)
def test_what_cannot_act_gets_a_notice(changes, topic):
    assert f"idle by {topic}" in notices(built(**changes))


def test_reports_say_how_to_get_a_measure_and_read_no_graph_from_its_label(tmp_path):
    matrix = 1 - np.eye(config().num_devices)
    given = config(protocol="HFD", link="D-D", topology=matrix, cell_radius_m=99, eval_every=1)
    table = fdjax.sweep(given, out=tmp_path, progress=False)
    with pytest.raises(fdjax.InputError, match="rounds=True"):
        fdjax.plot(table, x="round", y="disagreement")
    rounds = fdjax.load(tmp_path, rounds=True)
    with pytest.raises(fdjax.InputError, match="Sweep with edge_servers"):
        fdjax.plot(rounds, x="round", y="uses_backhaul")
    with pytest.raises(fdjax.InputError, match="offline phase has no price"):
        fdjax.plot(rounds, x="seconds")
