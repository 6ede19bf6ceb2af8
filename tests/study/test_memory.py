import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.runtime.hardware import Hardware
from fdjax.runtime.memory import need
from fdjax.runtime.planner import plan
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.start import single_precision, start


def test_one_large_device_among_small_ones_costs_only_its_own_data(tiny):
    def run_with(sizes):
        config = tiny.replace(protocol="FD", link="I-I", num_devices=50, samples_per_device=sizes)
        return build(config, fdjax.data.load("mnist-10k"))

    small, one_large = run_with(16), run_with(fdjax.PerDevice([1600] + [16] * 49))
    further_data = (1600 - 16) * 784 * 4
    for on_cpu in (True, False):
        more = need(one_large, on_cpu).own - need(small, on_cpu).own
        assert further_data <= more <= 3 * further_data

    state = start(one_large)
    assert sum(shards.labels.size for shards in state.shards) == 1600 + 49 * 16
    held = sum(leaf.nbytes for leaf in jax.tree.leaves((state.shards, state.devices)))
    assert held < need(one_large, on_cpu=True).own


def test_each_device_is_counted_with_its_own_model(tiny):
    linear, mixed, mlp = (
        need(build(config, fdjax.data.load("mnist-10k")), on_cpu=False).own
        for model in ("linear", "linear+mlp", "mlp")
        for config in [tiny.replace(protocol="IL", num_devices=4, model=model)]
    )
    assert linear < mlp
    assert mixed == (linear + mlp) // 2


class Resampled(fdjax.exchange.Aggregator):
    resamples: int = fdjax.static(default=100)

    def combine(self, received):
        raise AssertionError("it was traced")

    def run_memory(self, run):
        values = self.resamples * run.rows * run.payloads[0].size
        return {"each resample is a copy": (4 * values, ["resamples", "num_devices"])}


class Hoarding(fdjax.protocols.FederatedLearning):
    hoard: int = fdjax.static(default=1)

    def offline_reply(self, uploads, start, key):
        return jnp.zeros((3, self.hoard)), None


def refusal(monkeypatch, config, **options):
    for home in ("runtime.hardware", "simulation.footprint"):
        monkeypatch.setattr(f"fdjax.{home}.host_memory", lambda: 10**9)
    with pytest.raises(fdjax.InputError, match="GB is because") as raised:
        fdjax.run(config, accelerator="cpu", **options)
    return str(raised.value)


@pytest.mark.parametrize(
    ("large", "besides"),
    [
        ({"subcarriers": 10**6, "num_antennas": 10**5}, {"fading": "rician"}),
        ({"num_antennas": 10**5}, {}),
        ({"channel_uses": 10**8}, {}),
        ({"channel_uses_down": 10**8}, {}),
        ({"batch_size": 10**6}, {}),
        ({"local_steps": 10**7, "batch_size": 10**3}, {}),
        ({"samples_per_device": 10**5}, {"partition": "pool"}),
        ({"samples_per_device": "5/2000000000"}, {"partition": "pool"}),
        ({"num_devices": 2**31 - 1}, {"samples_per_device": "5/6"}),
        ({"num_devices": 9000}, {"protocol": "FD", "aggregator": "krum", "samples_per_device": 1}),
        ({"mixup_samples": 10**4}, {"protocol": "FLD", "num_devices": 10}),
        ({"lstm_units": 2**14}, {"model": "lstm"}),
        ({"resamples": 10**9}, {"aggregator": Resampled}),
        ({"hoard": 10**8}, {"protocol": Hoarding}),
    ],
    ids=lambda settings: " ".join(settings),
)
def test_a_refusal_names_what_is_too_large_and_nothing_else(tiny, monkeypatch, large, besides):
    link = "I-I" if "aggregator" in besides else "A-A"
    config = tiny.replace(**{"protocol": "FL", "link": link} | large | besides)
    named = re.search(r"Lower ([^,.]+)", refusal(monkeypatch, config))[1]
    assert set(named.split(" or ")) == set(large)


def test_logits_are_a_cause_if_metrics_keep_them(tiny, monkeypatch):
    many = tiny.replace(protocol="IL", num_devices=2000, samples_per_device=1, test_size="all")
    assert "metrics need each device's logits" in refusal(monkeypatch, many, metrics=["top5"])


def test_an_accelerator_refuses_what_parts_declare_before_it_compiles(tiny):
    run = build(tiny.replace(protocol="FL", subcarriers=10**6), fdjax.data.load("mnist-10k"))
    gpu = Hardware((SimpleNamespace(platform="gpu"),), 10**7)
    with pytest.raises(fdjax.InputError, match="subcarriers=1000000 needs at least"):
        plan([run], gpu)


def test_a_declaration_of_another_form_is_refused(tiny):
    class Terse(Resampled):
        def run_memory(self, run):
            return 10**6

    with pytest.raises(fdjax.InputError, match=r"Terse\.run_memory gives 1000000\. Return a dict"):
        fdjax.run(tiny.replace(link="I-I", aggregator=Terse))


def test_a_broadcast_array_takes_no_memory_in_single_precision():
    narrowed = single_precision(np.broadcast_to([0.5, 2.0], (10**12, 2)))
    assert (narrowed.dtype, narrowed.strides, narrowed[-1, 1]) == (np.float32, (0, 4), 2)
