import pytest

import fdjax
from fdjax.cli import main
from fdjax.report.spending import spent


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A folder of IL, and one of HFD."""
    root = tmp_path_factory.mktemp("comparing")
    config = fdjax.Config(
        model="linear", rounds=2, eval_every=1, local_steps=2, num_devices=2, test_size=100
    )
    for name in ("IL", "HFD"):
        fdjax.sweep(config, protocol=[name], seed=[0, 1], out=root / name, progress=False)
    return [str(root / name) for name in ("IL", "HFD")]


@pytest.mark.slow
def test_schemes_from_two_folders(folders, capsys):
    assert main(["compare", *folders, folders[0], "HFD", "protocol=IL", "--table=markdown"]) == 0
    alone, hybrid = (100 * fdjax.load(folder)["accuracy"].mean() for folder in folders)
    cells = capsys.readouterr().out.splitlines()[4].strip("|").split("|")
    found = [float(cells[at]) for at in (0, 1, 2, 4)]
    assert found == pytest.approx([hybrid, alone, hybrid - alone, 2], abs=0.051)


@pytest.mark.slow
def test_the_cost_of_the_first_round(folders, capsys):
    assert main(["compare", *folders, "--reach=0"]) == 0
    alone, hybrid = (line.split() for line in capsys.readouterr().out.splitlines()[3:5])
    run = fdjax.load(folders[1]).iloc[0]
    assert alone[:4] == ["IL", "1.0", "0", "0"]
    assert hybrid[3] == f"{run['offline_uses'] + 2 * run['channel_uses']:,}"


@pytest.mark.slow
def test_the_uses_of_a_real_run_end_at_its_bill(folders):
    rounds = fdjax.load(folders[1], rounds=True)
    last = rounds.assign(total=spent(rounds, "uses")).query("round == 2")
    assert last["total"].tolist() == (last["offline_uses"] + last["online_uses"]).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["here", "HFD"], "a folder and two schemes"),
        (["here", "HFD", "FD"], "holds no runs"),
        (["--reach=0.8"], "No folder is given"),
        (["here", "HFD", "--reach=0.8"], "'HFD' is not a folder"),
        (["here", "--reach=0.8", "--take=mean"], "--take has no effect"),
        (["here", "HFD", "FD", "--less_is_better"], "no effect without --reach"),
    ],
)
def test_bad_arguments(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_help(capsys):
    assert main(["compare", "--help"]) == 0
    assert "--reach" in capsys.readouterr().out
