import pytest

from fdjax import Config, data
from fdjax.config.catalogue import SETTINGS
from fdjax.core.settings.naming import Named
from fdjax.core.settings.tables import TABLES
from fdjax.simulation.building.builder import build

# What a preset may choose. Budgets, data, model and the channel itself are not among them.
FREE = {
    *("preset", "averaging", "allocation", "digital_q", "quantization_bits", "projection"),
    *("decoder", "power_control", "scaling", "analog_sparsity", "analog_sparsity_down"),
    *("distill_weight", "temperature", "hybrid_fraction", "deviation_weight"),
}


@pytest.mark.slow
@pytest.mark.parametrize("protocol", TABLES["protocol"].parts)
def test_tuned_spends_what_the_paper_does(protocol):
    paper, tuned = (Config(protocol=protocol, preset=name) for name in ("paper", "tuned"))
    changed = {name for name in SETTINGS if getattr(paper, name) != getattr(tuned, name)}
    assert {"preset"} < changed <= FREE
    before, after = (build(each, data.load("mnist-10k")).parts.protocol for each in (paper, tuned))
    assert after.offline_values == before.offline_values


def test_a_preset_follows_the_protocol_and_yields_to_what_is_given():
    config = Config(preset="tuned", protocol="fl", decoder="amp")
    assert (config.scaling, config.decoder, config.projection) == ("unbiased", "amp", "dct")
    assert config.replace(protocol="FD").scaling == "mmse"
    assert config.replace(protocol="mine:Own").scaling == "unit"
    assert config.replace(protocol=Named("mine", "FD")).scaling == "mmse"
    assert config.replace(preset="paper").projection == "gaussian"


@pytest.mark.parametrize(("down", "kept"), [(None, 25), (0.4, 40)])
def test_the_downlink_keeps_its_own_number_of_entries(down, kept):
    config = Config(
        protocol="FL", channel_uses=100, analog_sparsity=0.25, analog_sparsity_down=down
    )
    run = build(config, data.load("mnist-10k")).parts
    assert (run.uplink.code.kept, run.downlink.code.kept) == (25, kept)
