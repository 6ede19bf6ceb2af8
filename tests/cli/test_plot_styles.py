"""`fdjax plot` with a style, chosen curves, and what is spent along x."""

import shutil
from pathlib import Path

import pytest

from fdjax.cli import main
from fdjax.cli.flags import renaming


@pytest.fixture
def study(tmp_path):
    """A folder of IL, FL and HFD over two links."""
    return str(
        shutil.copytree(Path(__file__).parents[1] / "golden/folders/built_in", tmp_path / "a")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "figure", "printed"),
    [
        (
            ["--by=link", "--names=A-A=Analog", "--table=latex", "--caption=Links", "--label=t"],
            "accuracy_per_link_chosen",
            "\\midrule\nAnalog & ",
        ),
        (["--y=nmse_up", "--take=mean", "--yscale=log"], "nmse_up_mean_ylog", "mean of rounds"),
        (["--x=loss", "--y=nmse_up"], "nmse_up_by_loss", ""),
    ],
)
def test_any_columns_curves_and_names(study, flags, figure, printed, capsys):
    assert main(["plot", study, *flags]) == 0
    assert Path(study, f"{figure}.pdf").exists()
    assert printed in capsys.readouterr().out


def test_values_are_compared_in_a_table_for_a_paper(study, capsys):
    flags = ["--by=link", "--y=loss", "--table=latex", "--label=tab:a", "--names=D-D=Digital"]
    assert main(["compare", study, "A-A", "D-D", *flags]) == 0
    assert "Protocol & A-A" in (text := capsys.readouterr().out) and "minus Digital" in text


def test_curves_may_be_renamed():
    text = 'IL, HFD A-A=Ours (β=1),"FL (model = cnn) A-A = FL, cnn"'
    assert renaming("curves", text) == {
        "IL": "IL",
        "HFD A-A": "Ours (β=1)",
        "FL (model = cnn) A-A": "FL, cnn",
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--style=nature"], "ieee-wide"),
        (["--curves="], "each curve once"),
        (["--curves=IL,IL=Alone"], "each curve once"),
        (["--curves=IL="], "each curve once"),
        (["--partition", "--style=ieee"], "no effect with --partition"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert main(["plot", "nowhere", *flags]) == 2
    assert message in capsys.readouterr().err
