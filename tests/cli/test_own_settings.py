from pathlib import Path

import pandas as pd
import pytest

import fdjax
from fdjax.cli import main
from tests.cli.test_commands import TINY

MINE = """
import fdjax

class Damped(fdjax.protocols.FederatedLearning):
    damping: float = fdjax.setting(0.5, "Share that is dropped", low=0, high=1, label="Damping, d")

    def absorb(self, device, sent, reply, news):
        return super().absorb(device, sent, (1 - self.damping) * reply, news)

def sureness(logits, labels):
    return logits.max(1).mean()
"""
PROTOCOLS = "--protocol=FL,damped_by_me.py:Damped"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mine")
    (folder / "damped_by_me.py").write_text(MINE)
    return folder


@pytest.fixture(autouse=True)
def _at_home(home, monkeypatch):
    monkeypatch.chdir(home)


@pytest.mark.slow
def test_a_users_field_sweeps_replays_and_plots(home, capsys):
    kept = ["--metrics=top5,damped_by_me.py:sureness", "--save_models"]
    assert (
        main(["sweep", *TINY, PROTOCOLS, "--link=I-I", "--damping", "0,1", *kept, "--out=a"]) == 0
    )
    assert "sureness by damping" in capsys.readouterr().out
    plain, undamped, frozen = fdjax.load("a").itertuples()
    assert (pd.isna(plain.damping), undamped.damping, frozen.damping) == (True, 0, 1)
    assert plain.sureness == undamped.sureness != frozen.sureness
    assert fdjax.load_result("a", frozen.run).config.damping == 1

    assert main(["sweep", "--config=a/study.toml", "--out=b"]) == 0
    for name in ("results.csv", "rounds.csv", "devices.csv"):
        assert (home / "a" / name).read_bytes() == (home / "b" / name).read_bytes()
    assert len(list(home.glob("b/models/*"))) == 3

    assert fdjax.plot(fdjax.load("a"), x="damping").axes[0].get_xlabel() == "Damping, d"
    for flags, name in (
        ([], "accuracy"),
        (["--y=top5"], "top5"),
        (["--worst"], "accuracy_and_worst"),
    ):
        assert main(["plot", "a", "--x=damping", *flags]) == 0
        assert (home / "a" / f"{name}.png").exists()

    # A flag that replaces the component takes its settings away too.
    assert main(["sweep", "--config=a/study.toml", "--protocol=FL", "--out=a"]) == 0
    assert "has 1 of these 1 runs, and 2 others" in capsys.readouterr().err


def test_help_shows_a_users_settings(capsys):
    assert main(["sweep", PROTOCOLS, "--help"]) == 0
    assert "--damping=0.5\n      Share that is dropped." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([PROTOCOLS, "--damping=2"], "damping cannot be '2'. Give a number from 0 to 1"),
        ([PROTOCOLS, "--dampin=1"], "Did you mean --damping?"),
        ([PROTOCOLS, "--damping=0", "--damping=1"], "given twice"),
        (["--damping=1"], "There is no flag --damping"),
        (["--quik", "--seeds=2"], "Did you mean --quick?"),
        (["--metrics=top4"], "top5"),
        (["--protocol=FL", "--model=mlp+linear"], "cannot be averaged"),
    ],
)
def test_a_wrong_flag_is_refused(flags, message, capsys, home):
    assert main(["sweep", *flags, "--out=never"]) == 2
    assert message in capsys.readouterr().err
    assert not (home / "never").exists()


def test_a_field_of_a_newer_kind_of_component_is_a_flag(tmp_path, capsys):
    example = Path(__file__).parents[2] / "examples" / "energy_queue.py"
    flags = [f"--controller={example}:EnergyQueue", "--budget_j=1,2", "--protocol=FL", "--link=I-I"]
    flags.append("--bandwidth_hz=1e6")
    assert main(["sweep", *flags, "--model=linear", "--dry_run", f"--out={tmp_path}"]) == 0
    assert "2 runs" in "".join(capsys.readouterr())
