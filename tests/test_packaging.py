import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
TINY = ["--model=linear", "--protocol=IL", "--rounds=2", "--local_steps=16", "--test_size=64"]
KERNELS = "from fdjax.kernels import library as k; print(k.available(), k.why_missing())"

# It stands in for the real kernels, which take minutes to compile.
DOUBLING = """
#include "kernel.h"

static const fdjax::Offer offer("doubling", [](const fdjax::Call& call) {
  for (fdjax::Index i = 0; i < call.results[0].size; ++i) {
    call.results[0].floats()[i] = 2 * call.arguments[0].floats()[i];
  }
});
"""
CALL_DOUBLING = """
import numpy as np
from fdjax.kernels import choice, library, primitive

doubling = primitive.Kernel("doubling", lambda x: (0 * x,))
for name in library.available():
    with choice.using(name):
        print(name, doubling(np.ones(99, np.float32))[0].sum())
"""


def test_installing_on_colab_upgrades_nothing():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = (ROOT / ".ci" / "colab-constraints.txt").read_text().replace("_", "-").splitlines()
    colab = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    wanted = project["dependencies"] + extras["parquet"] + extras["excel"] + extras["hdf5"]
    lacks = ("importlib-resources", "jaxtyping", "tomli-w")
    for each in map(Requirement, wanted):
        assert each.name in lacks or colab[each.name] in each.specifier, each


def python(*arguments, cwd, **variables):
    environment = os.environ | {"FDJAX_KERNELS_DIR": ""} | variables
    options = {"cwd": cwd, "env": {k: str(v) for k, v in environment.items()}, "text": True}
    return subprocess.check_output([sys.executable, *arguments], **options)


def build(kind, source, folder, **variables):
    hook = f"import sys, scikit_build_core.build as b; b.build_{kind}(sys.argv[1])"
    python("-c", hook, folder, cwd=source, **variables)
    (built,) = folder.iterdir()
    return built


def install(source, site, **variables):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    python("-m", "pip", "install", *offline, "--target", site, source, cwd=ROOT, **variables)
    return site


@pytest.fixture(scope="module")
def no_compiler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bin")
    for tool in filter(None, map(shutil.which, ["git", "git-upload-pack", "sh", "uname"])):
        (folder / Path(tool).name).symlink_to(tool)
    return {"PATH": folder, "CXX": ""}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return build("sdist", ROOT, tmp_path_factory.mktemp("archive"))


def unpacked(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extractall(folder, filter="data")
    (source,) = folder.iterdir()
    return source


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param("archive", marks=pytest.mark.exhaustive), "git"])
def test_the_commands_run_once_installed_with_no_compiler(kind, archive, no_compiler, tmp_path):
    if kind == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    source = f"git+{ROOT.as_uri()}" if kind == "git" else archive
    site = install(source, tmp_path / "site", **no_compiler)
    assert (site / "fdjax" / "py.typed").exists()
    assert not (site / "experiments" / "__init__.py").exists()
    assert "Tag: py3-none-any" in next(site.glob("fdjax-*/WHEEL")).read_text()

    def output_of(*arguments):
        return python(*arguments, cwd=tmp_path, PYTHONPATH=site)

    where = "import experiments.sweep_T as e, fdjax; print(e.__file__); print(fdjax.__file__)"
    assert all(line.startswith(str(site)) for line in output_of("-c", where).splitlines())
    assert output_of("-c", KERNELS).startswith("() fdjax was installed without its native kernels")
    assert "Test accuracy" in output_of("-m", "experiments.sweep_T", "--quick", *TINY)
    assert "--channel_uses" in output_of(site / "bin" / "fdjax", "sweep", "--help")


def test_the_archive_has_all_the_cpp(archive, tmp_path):
    packed = unpacked(archive, tmp_path) / "fdjax/kernels/cpp"
    assert (packed / "call.cc").exists()
    assert sorted(each.name for each in packed.glob("[!.]*")) == sorted(
        each.name for each in (ROOT / "fdjax/kernels/cpp").glob("[!.]*")
    )


@pytest.mark.slow
def test_an_editable_install_yields_to_the_current_folder(archive, no_compiler, tmp_path):
    """The benchmarks time a release by running Python in its folder."""
    source, site = unpacked(archive, tmp_path / "source"), tmp_path / "site"
    with zipfile.ZipFile(build("editable", source, tmp_path / "wheel", **no_compiler)) as wheel:
        wheel.extractall(site)
    release = tmp_path / "release"
    for folder in source, release:
        for package in "fdjax", "experiments":
            (folder / package).mkdir(parents=True, exist_ok=True)
            (folder / package / "added.py").write_text("print(__file__)")
        (folder / "fdjax" / "__init__.py").write_text("")
    script = f"import site; site.addsitedir({str(site)!r}); import fdjax.added, experiments.added"
    for cwd, expected in (tmp_path, source), (release, release):
        found = python("-S", "-c", script, cwd=cwd).splitlines()
        assert [Path(line).parents[1] for line in found] == [expected] * 2


@pytest.fixture(scope="module")
def compiled(archive, tmp_path_factory):
    """A checkout with one small kernel, the wheel built from it, and where that is installed."""
    if sys.platform == "win32" or not any(map(shutil.which, ["c++", "g++", "clang++"])):
        pytest.skip("no C++ compiler")
    folder = tmp_path_factory.mktemp("compiled")
    source = unpacked(archive, folder / "source")
    cpp = source / "fdjax/kernels/cpp"
    for kernel in set(cpp.glob("*.cc")) - {cpp / "call.cc"}:
        kernel.unlink()
    (cpp / "doubling.cc").write_text(DOUBLING)
    wheel = build("wheel", source, folder / "wheel")
    return source, wheel, install(wheel, folder / "site")


@pytest.mark.slow
def test_a_wheel_suits_any_python_and_has_every_instruction_set(compiled):
    _, wheel, site = compiled
    assert "-py3-none-" in wheel.name and not wheel.name.endswith("-any.whl")
    built = {each.stem.removeprefix("libfdjax_") for each in site.rglob("*.so")}
    is_x86 = sysconfig.get_platform().endswith("x86_64")
    assert built == ({"avx512", "avx2", "portable"} if is_x86 else {"neon", "portable"})


@pytest.mark.slow
@pytest.mark.parametrize("place", ["elsewhere", "in the checkout"])
def test_the_installed_kernels_run(compiled, place, tmp_path):
    source, _, site = compiled
    cwd = tmp_path if place == "elsewhere" else source
    lines = python("-c", CALL_DOUBLING, cwd=cwd, PYTHONPATH=site).splitlines()
    assert lines[-1] == "portable 198.0" and all(line.endswith(" 198.0") for line in lines)


@pytest.mark.slow
def test_kernels_built_from_other_cpp_are_used_only_if_named(compiled, tmp_path):
    source, _, site = compiled
    shutil.copytree(source / "fdjax", tmp_path / "fdjax")
    with (tmp_path / "fdjax/kernels/cpp/kernel.h").open("a") as header:
        header.write("// changed")
    stale = python("-c", KERNELS, cwd=tmp_path, PYTHONPATH=site)
    assert stale.startswith("() The installed native kernels were built from other C++")
    named = python("-c", KERNELS, cwd=tmp_path, FDJAX_KERNELS_DIR=site / "fdjax.libs")
    assert "'portable'" in named


def test_an_extra_is_installed_without_asking_an_index_for_fdjax():
    listed = subprocess.check_output([sys.executable, ROOT / "tools/requirements.py", "test"])
    names = {Requirement(line).name for line in listed.decode().splitlines()}
    assert {"pytest", "pyarrow"} <= names
    assert "fdjax" not in names
    assert "fdjax[" not in (ROOT / "Makefile").read_text()
