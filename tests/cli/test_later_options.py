"""`kernels` and `max_batch` were free names in 0.2.0, so a user's such field stays a setting."""

import flax.linen as nn
import pytest

import fdjax
from fdjax import api
from fdjax.cli import main
from fdjax.config.grid import expand
from tests.cli.test_commands import TINY


class Counted(nn.Module):
    num_classes: int
    kernels: int = 2
    max_batch: int | None = 5

    @nn.compact
    def __call__(self, inputs):
        return nn.Dense(self.num_classes)(nn.Dense(self.kernels)(inputs.reshape(len(inputs), -1)))


class Worded(Counted):
    kernels: str = "wide"


class Shifted(Counted):
    by: int = 1


class Asked(Exception):
    """Holds what a sweep was about to do."""


@pytest.fixture
def asked(monkeypatch):
    """Each run's two settings, and the two options."""

    def stop(study, options, *_):
        given = [config.given for grid in study.grids for config in expand(grid)]
        settings = [(each.get("kernels"), each.get("max_batch")) for each in given]
        raise Asked(settings, (options.hardware.kernels, options.hardware.max_batch))

    def by(function, *arguments, **keywords):
        with pytest.raises(Asked) as caught:
            function(*arguments, **keywords)
        return caught.value.args

    monkeypatch.setattr(api, "carry_out", stop)
    monkeypatch.setattr("fdjax.kernels.library.available", lambda: ("avx2",))
    return by


@pytest.mark.parametrize(
    ("model", "given", "settings", "options"),
    [
        ("linear", {"kernels": "xla", "max_batch": 3}, [(None, None)], ("xla", 3)),
        ("Counted", {}, [(None, None)], ("avx2", None)),
        ("Counted", {"kernels": 4, "max_batch": 3}, [(4, 3)], ("avx2", None)),
        ("Counted", {"kernels": "1:3:2"}, [(1, None), (3, None)], ("avx2", None)),
        ("Counted", {"kernels": "xla"}, [(None, None)], ("xla", None)),
        ("Worded", {"kernels": "native"}, [("native", None)], ("avx2", None)),
    ],
)
def test_a_name_goes_to_a_users_field_before_the_option(asked, model, given, settings, options):
    model = model if model == "linear" else f"{__name__}:{model}"
    flags = [f"--{name}={value}" for name, value in given.items()]
    assert asked(main, ["sweep", f"--model={model}", *flags]) == (settings, options)
    assert asked(fdjax.sweep, model=model, **given) == (settings, options)


def test_the_axes_keep_their_order_and_the_config_its_values(asked):
    config = fdjax.Config(model=Counted)
    settings, _ = asked(fdjax.sweep, config, max_batch=[1, 2], kernels=iter([3, 4]))
    assert settings == [(3, 1), (4, 1), (3, 2), (4, 2)]
    assert asked(fdjax.sweep, config.replace(kernels=7), kernels="xla") == (
        [(7, None)],
        ("xla", None),
    )


def test_by_is_a_users_field_before_it_chooses_the_curves(monkeypatch):
    def stop(study, *_):
        raise Asked([config.given.get("by") for config in expand(*study.grids)])

    monkeypatch.setattr(api, "carry_out", stop)
    for model, flag, values in (f"{__name__}:Shifted", "2,3", [2, 3]), ("linear", "T", [None]):
        with pytest.raises(Asked) as caught:
            main(["sweep", f"--model={model}", f"--by={flag}"])
        assert caught.value.args == (values,)


@pytest.mark.slow
def test_such_a_field_sweeps_replays_and_has_its_help(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fdjax.paper.files.write_report", lambda *_, **__: None)
    flags = ["sweep", *TINY[1:], "--protocol=IL", f"--model={__name__}:Counted"]
    assert main([*flags, "--kernels=3", "--max_batch=1", f"--out={tmp_path}"]) == 0
    assert main(["sweep", f"--config={tmp_path}/study.toml", f"--out={tmp_path}"]) == 0
    assert fdjax.load(tmp_path)[["kernels", "max_batch"]].to_numpy().tolist() == [[3, 1]]
    assert fdjax.load_result(tmp_path).config.kernels == 3
    assert main([*flags, "--help"]) == 0
    assert "--kernels=2\n" in capsys.readouterr().out
    assert main([*flags, "--kernels=many"]) == 2
    assert "Give a whole number" in capsys.readouterr().err
