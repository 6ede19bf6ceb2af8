"""Runs the manual's Python as a reader would, and checks its commands' flags.

`make docs-test` selects these tests. They find the pages by themselves.
"""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fdjax.cli import comparing, flags
from fdjax.core.errors import InputError

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"

# A sweep that only fills a folder for a page's Python gets those of these that it does not set.
SMALLER = {"--model": "linear", "--local_steps": "32", "--rounds": "3", "--test_size": "200"}

FLAGS = {
    "plot": flags.plot_flags,
    "compare": comparing.compare_flags,
    "data": flags.data_flags,
    "check": flags.hardware_flags,
}

pytestmark = pytest.mark.tutorials


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(text, language):
    """The fenced blocks in a language, which is a regular expression."""
    return re.findall(rf"^```(?:{language})\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def commands(page):
    """The words of each `fdjax` or `python -m experiments` command in a page's shell blocks."""
    text = "\n".join(blocks(text_of(page), "sh|bash")).replace("\\\n", " ")
    lines = re.findall(r"^(?:srun )?((?:fdjax |python -m experiments\b).*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


PARTS = dict(
    re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", text_of(TUTORIAL), re.DOTALL | re.MULTILINE)
)
PAGES = [page for page in MANUAL if page != TUTORIAL and blocks(text_of(page), "python")]
WITH_COMMANDS = [page for page in MANUAL if commands(page)]


def sweeps_for(page, script):
    """For each folder that the script names, the page's first sweep into it, made small."""
    sweeps = {}
    for words in commands(page):
        given = dict(word.partition("=")[::2] for word in words)
        if words[1] == "sweep" and f'"{given.get("--out")}"' in script:
            smaller = [f"{flag}={value}" for flag, value in SMALLER.items() if flag not in given]
            sweeps.setdefault(given["--out"], [*words[1:], *smaller])
    return list(sweeps.values())


def run_scripts(scripts, folder, sweeps=()):
    """Run the sweeps and then the scripts in one new process. The scripts share no names."""
    lines = ["import runpy", "from fdjax.cli import main"]
    lines += [f"assert main({arguments}) == 0" for arguments in sweeps]
    for number, script in enumerate(scripts):
        (folder / f"example_{number}.py").write_text(script, encoding="utf-8")
        lines.append(f"runpy.run_path('example_{number}.py', run_name='__main__')")
    assert subprocess.call([sys.executable, "-c", "\n".join(lines)], cwd=folder) == 0


def coloured_pixels(picture):
    """A count of what the curves cover. Axes and text are grey."""
    with Image.open(picture) as image:
        return (np.ptp(np.asarray(image.convert("RGB")), axis=-1) > 64).sum()


def check_first_study(table):
    narrow, wide = (means(table, "protocol", channel_uses=uses) for uses in (250, 4000))
    assert narrow["FL"] < narrow["IL"] - 0.1
    assert wide.idxmax() == "FL"
    assert abs(wide["FD"] - narrow["FD"]) < 0.01
    assert wide["FD"] < wide["IL"] + 0.01


def check_own_data(table):
    by_link = means(table.fillna({"link": "alone"}), "link")
    assert by_link["alone"] < by_link["A-A"] < by_link["I-I"]


def check_own_scheme(table):
    narrow, middle, wide = (means(table, "protocol", channel_uses=t) for t in (250, 1000, 4000))
    assert narrow["FL"] + 0.1 < narrow["Blend"] < narrow["IL"]
    assert wide["Blend"] < (wide["IL"] + wide["FL"]) / 2
    assert middle.idxmax() != "Blend"


def check_learned_policy(table):
    paired = table.pivot(index=["snr_up_db", "seed"], columns="power_control", values="accuracy")
    gains = -paired.sub(paired["Learned"], axis=0).groupby("snr_up_db").mean()
    assert (gains["full"] > 0.1).all()
    assert (gains.loc[[-10, 0], "inversion"] > 0.03).all()
    assert gains.loc[-10, "optimal"] > 0.03
    assert abs(gains.loc[10, "optimal"]) < 0.02


def means(table, by, channel_uses=None):
    """The mean accuracies, at one T if that is given. IL has no T, and counts at each."""
    if channel_uses:
        table = table[table["channel_uses"].fillna(channel_uses) == channel_uses]
    return table.groupby(by)["accuracy"].mean()


# What each part's text says of its figure.
CONCLUSIONS = {
    "A first study": check_first_study,
    "Your own data and model": check_own_data,
    "Your own scheme": check_own_scheme,
    "From an idea to a paper": check_learned_policy,
}


def read_flags(words):
    """Read a command's flags as the command would, and run nothing."""
    match words:
        case ["fdjax", "sweep", *arguments]:
            read_sweep_flags(arguments, {})
        case ["fdjax", command, *arguments]:
            flags.parse(FLAGS[command](), arguments)
        case ["python", "-m", name, *arguments]:
            module = importlib.import_module(name)
            if hasattr(module, "EXPERIMENT"):
                read_sweep_flags(arguments, module.EXPERIMENT.grid)
            else:
                assert not flags.parse(module.REPRODUCTION._flags(), arguments)
        case _:
            pytest.fail(f"This command is not checked: {words}")


def read_sweep_flags(arguments, grid):
    values = flags.sweep_flags(out="unused")
    flags.allow_users_flags(values, arguments)
    assert not flags.parse(values, arguments)
    flags.with_flags([dict(grid)], values)  # refuses unknown settings, and values out of range


@pytest.mark.parametrize("title", PARTS)
def test_a_tutorial_runs_and_finds_what_it_says_and_shows(title, tmp_path):
    script = "\n".join([*blocks(PARTS[title], "python"), "table.to_csv('table.csv')"])
    run_scripts([script], tmp_path)
    CONCLUSIONS[title](pd.read_csv(tmp_path / "table.csv"))

    (picture,) = re.findall(r"!\[[^\]]+\]\(([^)]+)\)", PARTS[title])
    shown, drawn = DOCS / picture, tmp_path / Path(picture).name
    if os.environ.get("FDJAX_KEEP_PICTURES"):
        shutil.copy(drawn, shown)
    assert coloured_pixels(drawn) == pytest.approx(coloured_pixels(shown), rel=0.3)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_each_example_of_a_page_runs_on_its_own(page, tmp_path):
    scripts = blocks(text_of(page), "python")
    run_scripts(scripts, tmp_path, sweeps_for(page, "\n".join(scripts)))


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=name_of)
def test_the_commands_of_a_page_use_flags_and_modules_that_exist(page, monkeypatch):
    monkeypatch.chdir(ROOT)  # commands name files in examples/
    for words in commands(page):
        read_flags(words)


@pytest.mark.parametrize(
    ("command", "error", "culprit"),
    [
        ("fdjax sweep --protocl=FL", InputError, "protocl"),
        ("fdjax sweep --power_control=most", InputError, "most"),
        ("fdjax plot results --colour=red", InputError, "colour"),
        ("fdjax draw results", KeyError, "draw"),
        ("python -m experiments.sweep_T --sedes=3", InputError, "sedes"),
        ("python -m experiments.votes --sedes=3", InputError, "sedes"),
        ("python -m experiments.sweep_K", ModuleNotFoundError, "sweep_K"),
    ],
)
def test_a_wrong_command_is_caught(command, error, culprit):
    with pytest.raises(error, match=culprit):
        read_flags(command.split())


def test_the_pages_and_the_tutorials_parts_are_found():
    """With nothing found, the tests above would be skipped."""
    assert PARTS.keys() == CONCLUSIONS.keys()
    assert {ROOT / "README.md", DOCS / "extending.md"} <= {*PAGES} & {*WITH_COMMANDS}


def test_no_python_block_is_fenced_in_a_way_that_would_not_be_run():
    for page in MANUAL:
        fences = re.findall(r"(?im)^[ >]*(?:`{3,}|~{3,}) *py", text_of(page))
        assert len(fences) == len(blocks(text_of(page), "python")), name_of(page)
