import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
TINY = ["--model=linear", "--protocol=IL", "--rounds=2", "--local_steps=16", "--test_size=64"]


def test_installing_on_colab_upgrades_nothing():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = (ROOT / ".ci" / "colab-constraints.txt").read_text().replace("_", "-").splitlines()
    colab = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    wanted = project["dependencies"] + extras["parquet"] + extras["excel"] + extras["hdf5"]
    for each in map(Requirement, wanted):
        assert each.name in ("jaxtyping", "tomli-w") or colab[each.name] in each.specifier, each


@pytest.fixture(params=["wheel", "git"])
def source(request, tmp_path):
    if request.param == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("not a git checkout")
        return f"git+{ROOT.as_uri()}"
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    return next(tmp_path.glob("*.whl"))


def test_the_commands_run_once_installed_elsewhere(source, tmp_path):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--quiet"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(install, check=True)
    assert (site / "fdjax" / "py.typed").exists()
    assert not (site / "experiments" / "__init__.py").exists()

    def output_of(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
        return subprocess.check_output([sys.executable, *arguments], **options)

    where = "import experiments.sweep_T as e, fdjax; print(e.__file__); print(fdjax.__file__)"
    assert all(line.startswith(str(site)) for line in output_of("-c", where).splitlines())
    assert "Test accuracy" in output_of("-m", "experiments.sweep_T", "--quick", *TINY)
    assert "--channel_uses" in output_of(site / "bin" / "fdjax", "sweep", "--help")
