"""`topology` as a matrix, a NetworkX graph or a file, from a Config to a folder and back."""

import pickle
import shutil
import sys
import tracemalloc

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fdjax
from fdjax.cli import main
from fdjax.config.grid import make_grid
from fdjax.study import computing

KITE = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]  # a triangle with a tail
PAIRS = [(2, 3), (1, 2), (0, 2), (1, 0)]
PATH = nx.path_graph(4)
_INPUTS = np.random.default_rng(0).normal(size=(80, 4))
SIZES = {"num_devices": 4, "samples_per_device": 8, "rounds": 2, "local_steps": 4}
SMALL = fdjax.Config(
    dataset=fdjax.data.from_arrays(_INPUTS, _INPUTS[:, :3].argmax(1)),
    **{"protocol": "FL", "model": "linear", "link": "I-I", "learning_rate": 0.2, **SIZES},
)


def adjacency(topology, devices=4):
    mixing = fdjax.simulation.graph(fdjax.Config(topology=topology, num_devices=devices)).mixing
    return ((mixing.toarray() > 0) & ~np.eye(devices, dtype=bool)).astype(int).tolist()


def with_entry(row, column, value):
    matrix = np.array(KITE, type(value))
    matrix[row, column] = value
    return matrix


@pytest.fixture
def played(monkeypatch):
    """The topologies of the runs that are computed."""
    labels, run_batch = [], computing.run_batch

    def noting(blueprints, *others):
        labels.extend(fdjax.core.label(each.config.topology) for each in blueprints)
        return run_batch(blueprints, *others)

    monkeypatch.setattr(computing, "run_batch", noting)
    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
    return labels


def test_a_graph_has_metropolis_weights_and_their_gap():
    mixing = np.array([[5, 4, 3, 0], [4, 5, 3, 0], [3, 3, 3, 3], [0, 0, 3, 9]]) / 12
    graph = fdjax.simulation.graph(SMALL.replace(topology=KITE))
    np.testing.assert_allclose(graph.mixing.toarray(), mixing)
    assert graph.spectral_gap() == pytest.approx(1 / 4)  # (1, 1, 0, -2) has the eigenvalue 3/4
    with pytest.raises(fdjax.InputError, match="star, which has a server and no graph"):
        fdjax.simulation.graph(SMALL)


def test_a_drawn_graph_can_be_held_fixed_over_seeds():
    drawn = fdjax.Config(topology="random", num_devices=12)
    first, other = (fdjax.simulation.graph(drawn.replace(seed=seed)) for seed in (0, 1))
    held = fdjax.simulation.graph(drawn.replace(topology=first, seed=1))
    assert (held.mixing != first.mixing).nnz == 0 < (other.mixing != first.mixing).nnz


@pytest.mark.parametrize(
    "form",
    [
        *(np.array, jnp.array, pd.DataFrame, sparse.csr_array, sparse.dok_matrix, sparse.lil_array),
        lambda rows: tuple(map(tuple, rows)),
        lambda rows: list(np.array(rows, bool)),
        lambda rows: jnp.array(rows, jnp.bfloat16),
        lambda rows: np.array(rows, np.float16) + np.eye(4, dtype=np.float16),
        lambda rows: sparse.coo_array((np.ravel(rows), np.divmod(np.arange(16), 4))),  # with zeros
        lambda _: nx.Graph(PAIRS),  # whose nodes are not in order
        lambda _: nx.MultiGraph([*PAIRS, (1, 1)]),
        lambda _: nx.Graph([(10 * one + 1, 10 * other + 1) for one, other in PAIRS]),
        lambda _: nx.Graph(["db", "dc", "bc", "ca"]),
        lambda rows: nx.from_numpy_array(np.array(rows, float)),
    ],
)
def test_every_form_of_a_graph_is_one_value(form):
    config, listed = fdjax.Config(topology=form(KITE)), fdjax.Config(topology=KITE)
    assert adjacency(form(KITE)) == KITE
    assert len({config, listed, pickle.loads(pickle.dumps(config)), config.replace()}) == 1
    assert config != fdjax.Config(topology=PATH)
    assert make_grid({"topology": form(KITE)}) == {"topology": [listed.topology]}


def test_a_label_is_the_same_in_every_release():
    assert repr(fdjax.Config(topology=KITE)) == "Config(topology=edges(4)-a80d230b)"


def test_a_later_change_to_the_matrix_does_not_reach_the_config():
    config = fdjax.Config(topology=(matrix := np.array(KITE)))
    matrix[:] = 0
    assert adjacency(config.topology) == KITE


def test_a_sparse_matrix_is_never_made_dense():
    devices = 100_000  # so the pairs do not fit 32 bits
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(devices, devices), format="csr")
    tracemalloc.start()
    (value,) = make_grid({"topology": path})["topology"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * devices
    assert value.tree["edges"].tolist() == [[k, k + 1] for k in range(devices - 1)]


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        (PAIRS, "not square: it is 4.2"),
        ([[0, 1], [1]], "its rows differ in length"),
        (sparse.csr_array((2, 3)), "not square: it is 2.3"),
        (with_entry(3, 1, 1), r"not symmetric: it has 1 at \[3, 1\] and 0 at \[1, 3\]"),
        (sparse.csc_array(with_entry(3, 2, 0)), r"1 at \[2, 3\] and 0 at \[3, 2\]"),
        (with_entry(1, 2, np.nan), r"has nan at \[1, 2\]"),
        (sparse.csr_array(with_entry(1, 2, np.nan)), r"has nan at \[1, 2\]"),
        (with_entry(0, 1, -1), r"has -1.0 at \[0, 1\]"),
        (np.array(KITE) / 4, r"has 0.25 at \[0, 1\].*Metropolis"),
        (with_entry(2, 2, 3), r"has 3.0 at \[2, 2\]"),
        (with_entry(0, 1, 1j), "other than real numbers"),
        ([["0", "1"], ["1", "0"]], "other than real numbers"),
        ([[0, None], [None, 0]], "other than real numbers"),
        (nx.DiGraph(PAIRS), "directed.*to_undirected"),
        (nx.MultiGraph([*PAIRS, (3, 2)]), r"edge \(2, 3\) is there more than once"),
        (nx.karate_club_graph(), r"edge \(0, 1\) has the weight 4.*weight=None"),
        (np.zeros(4), "cannot be .* adjacency matrix"),
        ("rnig", "cannot be 'rnig'.*ring.*adjacency matrix"),
        ("edges(4)-0123abcd", "only names a graph"),
        ("nowhere.csv", "Cannot read nowhere.csv"),
    ],
)
def test_what_is_no_plain_graph_is_refused(topology, message):
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.Config(topology=topology)


def test_a_graph_of_another_size_is_refused():
    with pytest.raises(fdjax.InputError, match=r"4 devices, and num_devices is 5.*num_devices=4"):
        fdjax.run(SMALL.replace(topology=KITE, num_devices=5))


def test_several_graphs_are_a_sweep():
    kite, path = (fdjax.Config(topology=each).topology for each in (KITE, PATH))
    stack = np.stack([KITE, nx.to_numpy_array(PATH)])
    for axis, values in [
        (["ring", KITE, PATH, np.array(KITE)], ["ring", kite, path]),
        (("ring", KITE), ["ring", kite]),
        ([KITE], [kite]),
        *((each, [kite, path]) for each in (stack, stack.tolist(), list(stack))),
        (np.array(["ring", "grid"]), ["ring", "grid"]),
    ]:
        assert make_grid({"topology": axis}) == {"topology": values}


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("kite.npy", np.save),
        ("kite.npz", lambda path, rows: sparse.save_npz(path, sparse.csr_array(rows))),
        ("kite.txt", lambda path, rows: np.savetxt(path, rows, header="an office")),
        ("kite.csv", lambda path, rows: np.savetxt(path, rows, "%d", ";", encoding="utf-8-sig")),
        ("kite.csv", lambda path, rows: pd.DataFrame(rows).to_csv(path)),
        ("kite.CSV", lambda path, rows: pd.DataFrame(rows > 0, [*"abcd"], [*"abcd"]).to_csv(path)),
    ],
)
def test_a_file_is_its_graph_under_its_name(name, write, tmp_path):
    write(tmp_path / name, np.array(KITE))
    assert adjacency(tmp_path / name) == KITE
    assert repr(fdjax.Config(topology=str(tmp_path / name)).topology) == "kite-a80d230b"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "a,b\n0,1\n1,0\n", "row 1, column 1: 'a' is not a number"),
        ("g.csv", "0,1,1\n1,,1\n1,1,0\n", "row 2, column 2: '' is not a number"),
        ("g.csv", ",1,1\n1,0,1\n1,1,0\n", "row 1, column 1: '' is not a number"),
        ("g.csv", ",b,a\na,0,1\nb,1,0\n", "in the same order"),
        ("g.csv", "#DIV/0!,1\n1,0\n", "'#DIV/0!' is not a number"),
        ("g.csv", "0,1,1\n1,0\n1,1,0\n", "row 2: has 2 numbers, and the first has 3"),
        ("g.csv", "0,1\n0,1\n1,0\n", "g.csv is not square: it is 3.2"),
        ("g.csv", "0,1\n0,0\n", "g.csv is not symmetric"),
        ("g.csv", ",,\n", "g.csv is not square"),
        ("g.npy", "0,1\n1,0\n", "is not a matrix.*numpy.save"),
        ("g.npz", "0,1\n1,0\n", "is not a matrix.*save_npz"),
    ],
)
def test_a_wrong_file_is_refused_by_name(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.Config(topology=tmp_path / name)


def test_networkx_is_not_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    assert adjacency(PATH) == [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]


@pytest.mark.slow
def test_a_folder_matches_reopens_and_reruns_its_graphs(tmp_path, played):
    out, ring = tmp_path / "out", nx.cycle_graph(4)
    table = fdjax.sweep(SMALL, topology=["ring", ring, KITE], out=out)
    by_name, by_edges, kite = (fdjax.load_result(out, run) for run in table.run)
    pd.testing.assert_frame_equal(*(r.rounds.drop(columns="run") for r in (by_name, by_edges)))
    assert kite.devices.neighbours.tolist() == [2, 2, 3, 1]
    assert kite.config.topology == fdjax.Config(topology=KITE).topology

    played.clear()
    fdjax.sweep(SMALL, topology=[sparse.csr_array(KITE), PATH], out=out)
    assert played == [repr(fdjax.Config(topology=PATH).topology)]
    assert len(fdjax.load(out)) == 4
    assert not (out / "superseded").exists()

    shutil.rmtree(out / "kept")
    lost = fdjax.load_result(out, table.run[2]).config
    with pytest.raises(fdjax.InputError, match=r"topology was .*edges\(4\).* Give it again"):
        fdjax.simulation.graph(fdjax.Config(topology=lost.topology))
    assert (
        fdjax.load_result(out, table.run[2], topology=KITE).config.topology == kite.config.topology
    )


@pytest.mark.slow
def test_another_graph_under_the_same_name_is_run_again(tmp_path, played):
    for office in (KITE, np.array(KITE), PATH):
        named = {"office": office, "circle": "ring", "server": "star"}
        table = fdjax.sweep(SMALL, topology=named, out=tmp_path)
    assert sorted(played) == ["circle", "office", "office", "server"]
    assert table.topology.tolist() == list(named)
    assert fdjax.load(tmp_path / "superseded" / "1").topology.tolist() == ["office"]
    office, circle = (fdjax.load_result(tmp_path, run).config.topology for run in table.run[:2])
    assert (adjacency(office), adjacency(circle)) == (adjacency(PATH), adjacency("ring"))


@pytest.mark.slow
def test_a_longer_run_goes_on_from_its_checkpoint(tmp_path, played, capsys):
    config = SMALL.replace(topology=KITE)
    fdjax.sweep(config, out=tmp_path, checkpoint_seconds=0)
    (run,) = fdjax.sweep(config, topology=nx.Graph(PAIRS), rounds=3, out=tmp_path).run
    assert "Resuming after round 2" in capsys.readouterr().err
    unbroken = fdjax.run(config.replace(rounds=3)).rounds
    pd.testing.assert_frame_equal(fdjax.load_result(tmp_path, run).rounds, unbroken)


@pytest.mark.slow
def test_a_study_of_files_and_lists_is_reported_and_stands_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("data.npz", x=_INPUTS, y=_INPUTS[:, :3].argmax(1))
    np.savetxt("path.csv", nx.to_numpy_array(PATH), "%d", ",")
    lines = [f"{name} = {value}" for name, value in SIZES.items()]
    lines += ['dataset = "data.npz"', 'protocol = "FL"', 'model = "linear"', 'link = "I-I"']
    (tmp_path / "study.toml").write_text("\n".join([*lines, f"topology = {KITE}"]))
    assert main(["sweep", "--config=study.toml", "--out=out"]) == 0
    assert main(["sweep", "--config=study.toml", "--topology=ring,path.csv", "--out=out"]) == 0
    first = fdjax.load("out")
    assert [each.partition("-")[0] for each in first.topology] == ["edges(4)", "path", "ring"]
    assert list((tmp_path / "out").glob("*.png"))

    (tmp_path / "path.csv").unlink()
    assert main(["sweep", "--config=out/study.toml", "--out=again"]) == 0
    pd.testing.assert_frame_equal(fdjax.load("again"), first)
