import pytest
from fdjax.study.idle_settings import mention_idle_settings

from fdjax import Config, data
from fdjax.simulation.assembly import design


@pytest.mark.parametrize(
    ("name", "value", "idle", "reading"),
    [
        ("power_control", "optimal", {"link": "D-A"}, {"link": "A-D"}),
        ("scaling", "mmse", {"link": "D-I"}, {"link": "D-A"}),
        ("allocation", "quality", {"link": "A-D"}, {"link": "D-A"}),
        ("digital_q", "least_distortion", {"protocol": "IL"}, {"link": "A-D"}),
        ("decoder", "bayes", {"channel_uses": 50}, {"channel_uses": 49}),
    ],
)
def test_a_setting_is_mentioned_only_if_no_link_reads_it(capsys, name, value, idle, reading):
    runs = [
        design(Config(**{name: value}, **each), data.load("mnist-10k")) for each in (idle, reading)
    ]
    mention_idle_settings(runs)
    assert capsys.readouterr().err == ""
    mention_idle_settings(runs[:1])
    assert f"{name} will have no effect" in capsys.readouterr().err
