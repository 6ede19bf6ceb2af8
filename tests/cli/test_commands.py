import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import pandas as pd
import pytest

import fdjax.data
from experiments import sweep_snr, sweep_T
from fdjax.cli import main
from fdjax.config.catalogue import SETTINGS
from fdjax.config.grid import expand, make_grid
from fdjax.study.runs import Checker

ROOT = Path(__file__).parents[2]
TINY = [
    "--model=linear",
    "--num_devices=3",
    "--samples_per_device=8",
    "--rounds=2",
    "--local_steps=16",
    "--test_size=64",
]


@pytest.mark.slow
def test_the_same_command_gives_the_same_bytes_in_another_process(tmp_path, capsys):
    flags = [*TINY, "--protocol=fl", "--link=A-D", "--T", "20", "--seeds=2"]
    command = [sys.executable, "-m", "experiments.sweep_T", *flags, f"--out={tmp_path / 'a'}"]
    first = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "left" in first.stderr
    assert sweep_T.EXPERIMENT.main([*flags, f"--out={tmp_path / 'b'}"]) == 0
    assert "Test accuracy" in capsys.readouterr().out
    for name in ("results.csv", "rounds.csv", "claims.md", "accuracy.png", "accuracy.pdf"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()

    figure = (tmp_path / "b" / "accuracy.png").read_bytes()
    (tmp_path / "b" / "accuracy.png").unlink()
    assert main(["plot", str(tmp_path / "b"), f"--title={sweep_T.EXPERIMENT.title}"]) == 0
    assert (tmp_path / "b" / "accuracy.png").read_bytes() == figure


@pytest.mark.parametrize("experiment", [sweep_T.EXPERIMENT, sweep_snr.EXPERIMENT])
def test_each_figure_has_twelve_curves_of_seven_points_and_il(experiment):
    assert len(Checker().check(expand(make_grid(experiment.grid)))) == 12 * 7 + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "--T=0"], "channel_uses cannot be '0'"),
        (["sweep", "--T="], "channel_uses has no values"),
        (["sweep", "--snr_up_db=0,nan"], "snr_up_db cannot be 'nan'"),
        (["sweep", "--protocol=SGD"], "IL, FL, FD, HFD"),
        (["sweep", "--protocol=FD", "--num_devices=1"], "num_devices is 1"),
        (["sweep", "--round=3"], "Did you mean --rounds?"),
        (["sweep", "--T=100,", "500"], "'500' is not a flag"),
        (["sweep", "--T=1", "--T=5"], "given twice"),
        (["sweep", "--seeds=0"], "seeds"),
        (["sweep", "--seeds=2", "--seed=4"], "Give one of them"),
        (["sweep", "--out=/dev/null/x"], "Cannot use the folder"),
        (["plot"], "one folder"),
        (["plot", "nowhere"], "holds no runs"),
        (["plot", "here", "--partition", "--x=round"], "--x has no effect"),
        (["plot", "here", "--label=tab:a"], "A label is for LaTeX"),
        (["sweep", "--by=power_contol"], "Did you mean power_control?"),
        (["data"], "one path or name"),
        (["data", "nowhere"], "nowhere"),
        (["swep"], "no command"),
    ],
)
def test_bad_input_exits_2_with_one_message(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("kind", "extra"), [("gpu", "[cuda]"), ("tpu", "[tpu]")])
def test_a_missing_accelerator_is_never_replaced_by_the_cpu(kind, extra, capsys, tmp_path):
    if jax.default_backend() == kind:
        pytest.skip(f"this machine has a {kind}")
    assert sweep_T.EXPERIMENT.main([f"--accelerator={kind}", f"--out={tmp_path / 'out'}"]) == 2
    assert extra in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_folder_named_like_a_formula_stays_text_and_damage_is_refused(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(Path(fdjax.data.__file__).with_name("mnist10k"), tmp_path / "=1+1")
    assert main(["sweep", *TINY, "--protocol=IL", "--dataset==1+1,mnist-10k"]) == 0
    table = pd.read_csv("results/sweep/results.csv")
    assert table.dataset.tolist() == ["'=1+1", "mnist-10k"]
    assert table.accuracy.nunique() == 1

    images = next(folder.glob("train-images*"))
    images.write_bytes(images.read_bytes()[:1000])
    assert main(["sweep", *TINY, "--dataset==1+1"]) == 2
    assert images.name in capsys.readouterr().err


@pytest.mark.slow
def test_help_lists_every_setting_with_its_default_and_starts_no_backend():
    program = (
        "import sys, fdjax; assert 'jax' not in sys.modules;"
        "from fdjax.cli import main; main(['sweep', '--help']);"
        "assert not {'matplotlib', 'orbax', 'tensorflow_datasets'} & set(sys.modules);"
        "import jax; jax.config.update('jax_num_cpu_devices', 2)"
    )
    shown = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout
    assert [name for name in SETTINGS if f"--{name}=" not in shown] == []
    assert "--snr_up_db=0.0\n      Uplink SNR, in dB" in shown


@pytest.mark.slow
def test_a_dry_run_counts_what_is_stored_and_writes_nothing(tmp_path, capsys):
    flags = ["sweep", *TINY, "--protocol=IL", f"--out={tmp_path / 'out'}"]
    assert main([*flags, "--seed=0:4:2", "--dry_run"]) == 0
    assert re.match(r"3 runs: 0 stored .* 3 to do\.\n.* GB", capsys.readouterr().out)
    assert not list(tmp_path.iterdir())
    assert main(flags) == 0
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert main([*flags, "--seed=0:4:2", "--dry_run"]) == 0
    assert re.search(r"3 runs: 1 stored .* 2 to do", capsys.readouterr().out)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_the_version_is_the_projects(capsys):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert main(["--version"]) == sweep_T.EXPERIMENT.main(["--version"]) == 0
    assert capsys.readouterr().out == f"fdjax {declared}\n" * 2
    assert fdjax.__version__ == declared


@pytest.mark.slow
def test_the_data_command_shows_what_is_read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["data", "mnist-10k", "--input_shape=784"]) == 0
    assert "784" in capsys.readouterr().out
    assert (tmp_path / "examples.png").exists()
