"""A grid is counted before it is built."""

import itertools

import numpy as np
import pytest

import fdjax
from fdjax.cli.commands import main
from fdjax.config import grid
from fdjax.config.grid import expand, make_grid
from fdjax.study.study_file import read_study


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"seed": range(10**9)}, r"1,000,000,000 runs.*seed \(1,000,000,000 values\)"),
        ({"seed": range(10**30, 0, -4)}, r"2\.5e\+29 runs"),
        ({"snr_up_db": np.broadcast_to(0.0, 10**10)}, "10,000,000,000 runs"),
        ({"seed": ["0:899999", "1000000:1899999"]}, "1,800,000 runs"),
        (
            {"protocol": ["FL", "FD"], "rounds": "1:1000", "seed": range(2000), "link": "I-I"},
            r"4,000,000 runs.*: seed \(2,000 values\), rounds \(1,000 .*protocol \(2 values\)\.",
        ),
    ],
)
def test_a_sweep_is_refused_with_its_count_and_longest_axes(axes, message):
    with pytest.raises(fdjax.InputError, match=message):
        fdjax.sweep(**axes)


def test_the_command_refuses_a_product_of_ranges(tmp_path, capsys):
    assert main(["sweep", "--seed=1:5000", "--rounds=1:5000", f"--out={tmp_path}/a"]) == 2
    assert "25,000,000 runs" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_grids_are_added_up(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_MOST", 10)
    six = make_grid({"seed": range(6)})
    assert len(expand(six)) == 6
    with pytest.raises(fdjax.InputError, match="2 grids add up to 12 runs"):
        expand(six, six)
    (tmp_path / "study.toml").write_text("[[sweep]]\nseeds = 6\n" * 2)
    with pytest.raises(fdjax.InputError, match=r"study\.toml: 2 grids add up to 12 runs"):
        read_study(tmp_path / "study.toml")


def test_an_endless_axis_is_refused(monkeypatch):
    monkeypatch.setattr(grid, "_MOST", 10)
    with pytest.raises(fdjax.InputError, match="seed has over 10 values"):
        make_grid({"seed": itertools.count()})


def test_repeated_values_count_once():
    column = np.arange(2000) % 2 + 1
    assert len(expand(make_grid({"seed": column, "rounds": list(column)}))) == 4
