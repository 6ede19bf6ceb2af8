"""`fdjax data`: what it prints and draws."""

import numpy as np
from PIL import Image

from fdjax import Config
from fdjax.cli import main
from fdjax.cli.inspecting import inspect_data


def test_a_file_is_described_and_drawn(tmp_path, capsys):
    inputs, labels = np.arange(20.0).reshape(10, 2) * 100, np.repeat(["$\\x{$", "猫\x1b[2J"], 5)
    np.savez(tmp_path / "set.npz", x=inputs, y=labels)
    assert main(["data", f"{tmp_path}/set.npz", f"--out={tmp_path}/new/set.png"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    for words in (
        "8 training, 2 test (held out",
        "shape 2 (a row)",
        "0 to 1900 as read, 0 to 1900 as fed",
        "as given (input_scale=auto)",
        "4 1 $\\x{$ 4 1 猫\\x1b[2J",
        "input_scale=standard",
    ):
        assert words in out
    with Image.open(tmp_path / "new" / "set.png") as image:
        assert image.format == "PNG"


def test_owners_and_scaling_are_described(tmp_path, capsys):
    (tmp_path / "train.csv").write_text("x,who,label\n10,a,0\n10,b,1\n30,b,0\n30,b,1\n")
    (tmp_path / "test.csv").write_text("x,who,label\n50,a,1\n")
    flags = ["--device_column=who", "--input_scale=standard", f"--out={tmp_path}/set.svg"]
    assert main(["data", str(tmp_path), *flags]) == 0
    out = capsys.readouterr().out
    assert "2 (a, b), with 1 to 3 training examples each" in out
    assert "10 to 50 as read, -1 to 3 as fed" in out


def test_a_picture_of_no_known_type_is_refused_before_reading(tmp_path, capsys):
    assert main(["data", "absent", f"--out={tmp_path}/set.csv"]) == 2
    assert "End its name in .png" in capsys.readouterr().err


def test_targets_are_described(tmp_path, capsys):
    (tmp_path / "train.csv").write_text("x,gain,delay\n1,1,-2\n2,3,2\n")
    (tmp_path / "test.csv").write_text("x,gain,delay\n3,5,1\n")
    config = Config(dataset=tmp_path, label_column="gain+delay")
    inspect_data(config, tmp_path / "set.svg", "regression")
    out = " ".join(capsys.readouterr().out.split())
    assert "targets 2" in out
    assert "1 3 2 1 5 0 gain -2 2 0 2 1 0 delay" in out
    assert "class" not in out
