"""`fdjax plot --cell` and `--timeline`."""

import json
import shutil

import numpy as np
import pytest

import fdjax
from fdjax import report
from fdjax.cli import main

TINY = {"model": "linear", "protocol": "FD", "link": "I-I", "num_devices": 4, "rounds": 3}
TINY |= {"local_steps": 1, "samples_per_device": 8, "test_size": 10}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    config = fdjax.Config(**TINY, edge_servers=2, cpu_hz=1e6, compute_jitter=1)
    folder = tmp_path_factory.mktemp("swept")
    fdjax.sweep(config, cell_radius_m=[100, 200], seed=[1, 2], out=folder, progress=False)
    return folder


@pytest.fixture
def figures(monkeypatch):
    found = {}
    monkeypatch.setattr(
        report, "save_figure", lambda figure, stem: found.update({stem.name: figure})
    )
    return found


@pytest.mark.slow
def test_each_cell_is_drawn_at_its_lowest_seed(swept, figures):
    assert main(["plot", str(swept), "--cell", "--title=Mine"]) == 0
    devices = fdjax.load(swept, devices=True).query("seed == 1")
    assert len(figures) == 2
    for run, own in devices.groupby("run"):
        figure, radius = figures[f"cell_{run}"], own.cell_radius_m.iloc[0]
        assert figure.get_suptitle() == f"Mine\ncell_radius_m = {radius}, seed = 1"
        np.testing.assert_allclose(
            [text.xy for text in figure.axes[0].texts], own[["x_m", "y_m"]], 1e-5
        )


@pytest.mark.slow
def test_a_timeline_is_that_of_the_chosen_run(swept, figures):
    rounds = fdjax.load(swept, rounds=True).query("seed == 2 and cell_radius_m == 100")
    run = rounds.run.iloc[0]
    assert (
        main(["plot", str(swept), "--timeline", f"--run={run}", "--rounds=2", "--style=ieee"]) == 0
    )
    figure = figures.pop(f"timeline_{run}_ieee")
    ends = [line[0, 0] for line in figure.axes[0].collections[-1].get_segments()]
    np.testing.assert_allclose(ends, rounds.seconds.cumsum()[:2], 1e-5)
    assert figure.get_figwidth() == 3.5 and not figures


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_users_graph_is_drawn_from_the_folder(tmp_path, figures):
    path = np.eye(4, k=1) + np.eye(4, k=-1)
    fdjax.sweep(fdjax.Config(**TINY, topology=path, cpu_hz=1e6), out=tmp_path, progress=False)
    assert (
        main(["plot", str(tmp_path), "--cell"]) == main(["plot", str(tmp_path), "--timeline"]) == 0
    )
    axes = figures["cell"].axes[0]
    places = [text.xy for text in axes.texts]
    edges = sorted(
        sorted(places.index(tuple(end)) for end in line)
        for line in axes.collections[-1].get_segments()
    )
    assert edges == [[0, 1], [1, 2], [2, 3]]


@pytest.fixture
def one(swept, tmp_path):
    """A folder with one of the runs, and a function that changes its record."""
    (tmp_path / "runs").mkdir()
    path = tmp_path / "runs" / (first := min((swept / "runs").glob("*.json"))).name
    shutil.copy(first, path)

    def change(how):
        how(record := json.loads(path.read_text()))
        path.write_text(json.dumps(record))

    return tmp_path, change


@pytest.mark.slow
def test_a_picture_is_written_only_if_it_is_what_ran(one, capsys):
    folder, change = one
    assert main(["plot", str(folder), "--cell"]) == 0
    assert {path.name for path in folder.glob("cell*")} == {"cell.png", "cell.pdf"}
    change(lambda record: record["devices"]["x_m"].reverse())
    change(lambda record: record["rounds"]["seconds"].reverse())
    for kind in "cell", "timeline":
        assert main(["plot", str(folder), f"--{kind}"]) == 2
        assert f"no longer give the {kind}" in capsys.readouterr().err
    change(lambda record: record["rounds"].pop("seconds"))
    assert main(["plot", str(folder), "--timeline"]) == 2
    assert "No run here has a clock" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_must_be_chosen_among_many(swept, monkeypatch, capsys):
    monkeypatch.setattr("fdjax.cli.picturing._MOST_PICTURES", 1)
    assert main(["plot", str(swept), "--timeline"]) == 2
    assert "would make 2 pictures" in capsys.readouterr().err
    assert main(["plot", str(swept), "--cell", "--run=r0"]) == 2
    assert "holds no run 'r0'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cell", "--timeline"], "--timeline has no effect with --cell"),
        (["--cell", "--rounds=2"], "--rounds has no effect with --cell"),
        (["--timeline", "--x=round"], "--x has no effect with --timeline"),
        (["--run=r0"], "without --cell or --timeline"),
        (["--timeline", "--rounds=0"], "rounds"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert main(["plot", "nowhere", *flags]) == 2
    assert message in capsys.readouterr().err
