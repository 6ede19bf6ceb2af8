"""Programs that were written for version 0.1.0 still run, and give what they gave."""

import dataclasses
import hashlib
import importlib
import json
import pickle
import re
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import fdjax
import fdjax.cli
from tests.golden.cases import BASE
from tests.golden.comparing import assert_close
from tests.golden.programs import PROGRAMS

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
RECORDED = json.loads((HERE / "programs.json").read_text(encoding="utf-8"))
INTERFACE = json.loads((HERE / "interface.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    return str(shutil.copytree(HERE / "folders" / "built_in", tmp_path / "study"))


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_its_recorded_numbers(name):
    assert_close(PROGRAMS[name](), RECORDED[name], name)


def test_the_example_is_the_released_one():
    text = (EXAMPLES / "majority_vote.py").read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == INTERFACE["majority_vote_sha256"]


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_released_names_are_still_exported(name):
    module = importlib.import_module(name)
    assert set(INTERFACE["names"][name]) <= set(module.__all__)
    assert all(hasattr(module, each) for each in INTERFACE["names"][name])


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_released_flags_are_still_offered(command, capsys):
    assert fdjax.cli.main([command, "--help"]) == 0
    assert set(INTERFACE["flags"][command]) <= set(re.findall(r"--(\w+)", capsys.readouterr().out))


@pytest.mark.parametrize("name", ["sweep_T", "sweep_snr"])
def test_the_figures_are_still_commands(name):
    assert importlib.import_module(f"experiments.{name}").EXPERIMENT.main(["--help"]) == 0


def test_defaults_are_the_released_ones():
    defaults = INTERFACE["defaults"]
    assert {name: getattr(fdjax.Config(), name) for name in defaults} == defaults
    assert fdjax.Config(**defaults) == fdjax.Config()


@pytest.mark.parametrize("protocol", INTERFACE["tuned"])
def test_the_tuned_preset_is_the_released_one(protocol):
    expected = INTERFACE["defaults"] | INTERFACE["tuned"][protocol]
    config = fdjax.Config(protocol=protocol, preset="tuned")
    assert {name: getattr(config, name) for name in expected} == expected


def test_a_config_is_a_frozen_value():
    config = fdjax.Config(protocol="fd", link="a-d", decoder="LASSO", lasso_weight=0.1)
    same = fdjax.Config(protocol="FD", link="A-D", decoder="lasso", lasso_weight=0.1, seed=0)
    assert (config, hash(config)) == (same, hash(same))
    assert config != config.replace(lasso_weight=0.2)
    assert pickle.loads(pickle.dumps(config)) == config
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.seed = 1


def test_a_config_is_a_dataclass():
    config = fdjax.Config(partition="dirichlet", dirichlet_alpha=0.1)
    assert dataclasses.replace(config, seed=2) == config.replace(seed=2)
    assert dataclasses.replace(config, dirichlet_alpha=3).dirichlet_alpha == 3
    assert set(INTERFACE["defaults"]) <= {field.name for field in dataclasses.fields(config)}
    settings = dataclasses.asdict(config)
    assert settings["dirichlet_alpha"] == 0.1
    assert fdjax.Config(**settings) == config


def test_replace_remembers_what_was_given():
    config = fdjax.Config(protocol="FD", preset="tuned", decoder="amp")
    for each in (config, pickle.loads(pickle.dumps(config))):
        derived = each.replace(protocol="FL")
        assert (each.scaling, derived.scaling, derived.decoder) == ("mmse", "unbiased", "amp")


@pytest.mark.parametrize("settings", [{"rounds": 0}, {"protocol": "none"}, {"chanel_uses": 1}])
def test_a_wrong_setting_is_refused(settings, capsys):
    with pytest.raises(fdjax.InputError):
        fdjax.run(fdjax.Config(**settings))
    assert fdjax.cli.main(["sweep", *(f"--{k}={v}" for k, v in settings.items())]) == 2
    assert capsys.readouterr().err


def test_figures_and_tables_in_python(study):
    table, rounds = fdjax.load(study), fdjax.load(study, rounds=True)
    figures = [
        fdjax.plot(table, x="channel_uses", y="accuracy"),
        fdjax.plot(rounds, x="round", y="nmse_up"),
        fdjax.plot_partition(fdjax.Config(**BASE, partition="dirichlet", dirichlet_alpha=0.1)),
    ]
    assert all(isinstance(figure, Figure) for figure in figures)
    alone = f"{100 * table[table['protocol'] == 'IL']['accuracy'].mean():.1f}"
    assert alone in fdjax.summary(table)
    for style, mark in {"text": "HFD", "markdown": "|", "latex": r"\toprule"}.items():
        text = fdjax.summary(table, x="channel_uses", style=style)
        assert alone in text and mark in text


@pytest.mark.parametrize(
    ("flags", "figure"),
    [
        (["--x=channel_uses", "--title=Mine", "--table=latex"], "accuracy.png"),
        (["--x=round", "--y=nmse_up"], "nmse_up_by_round.png"),
        (["--partition"], "partition.png"),
    ],
)
def test_figures_on_the_command_line(study, flags, figure):
    assert fdjax.cli.main(["plot", study, *flags]) == 0
    assert Path(study, figure).stat().st_size
