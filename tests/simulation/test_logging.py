"""`fdjax.log` and `fdjax.state`, in whole rounds and stage by stage."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.runtime import batch, whole
from fdjax.simulation.accounting import epsilon
from fdjax.simulation.notices import notices
from fdjax.study.runs import Checker

_INPUTS = np.random.default_rng(0).normal(size=(400, 3))
DATA = fdjax.data.from_arrays(_INPUTS, _INPUTS.argmax(1))
BASE = fdjax.Config(
    protocol="FL", dataset=DATA, model="linear", num_devices=5, samples_per_device=8, rounds=5
).replace(local_steps=2, link="A-I", channel_uses=6, scheduling="round_robin", scheduled=2)
CALLED = (np.arange(10) % 5).reshape(5, 2)  # by round


class Sized(fdjax.protocols.FederatedLearning):
    accepts_padding = True

    def train(self, device, examples, key):
        fdjax.log("size", examples.size)
        return super().train(device, examples, key)

    def serve(self, server, mean, count):
        jax.lax.fori_loop(0, 4, lambda i, _: fdjax.log("looped", i), None)
        jax.lax.cond(count[0] > 9, lambda: fdjax.log("never", 1), lambda: None)
        return server, mean

    def absorb(self, device, sent, reply, news):
        fdjax.log("included", news.included)
        return super().absorb(device, sent, reply, news)


class Numbered(fdjax.exchange.SenderStep):
    def change(self, payload, device, key):
        fdjax.log("sender", device)
        return payload


class Sending(fdjax.radio.PowerControl):
    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        fdjax.log("by_row", jnp.arange(len(limit)))
        fdjax.log("on", (limit > 0).mean())
        return limit


def watched(logits, labels):
    fdjax.log("inside", 3 + 0 * logits.sum())
    return -jax.nn.log_softmax(logits)[jnp.arange(len(labels)), labels]


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [0, 256])
def test_values_are_averaged_over_those_who_took_part(chunk, monkeypatch, tmp_path):
    monkeypatch.setattr(batch, "pace", lambda _: whole.Pace(chunk, listens=True))
    own = {"protocol": Sized, "sender_step": Numbered, "power_control": Sending, "loss": watched}
    fdjax.sweep(BASE.replace(**own, samples_per_device="5/7/20", batch_size=64), out=tmp_path)
    rounds = fdjax.load(tmp_path, rounds=True)
    expected = {
        "size": np.array([5, 7, 20, 5, 7])[CALLED].mean(1),
        "sender": CALLED.mean(1),
        "by_row": CALLED.mean(1),
        **{"on": 0.4, "included": 1, "looped": 1.5, "inside": 3, "never": np.nan},
    }
    assert sorted(rounds.attrs["logged"]) == sorted(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(rounds[name], values, rtol=1e-6, err_msg=name)
    assert "by_row" in (tmp_path / "rounds.csv").read_text().splitlines()[0]


@pytest.mark.slow
def test_runs_that_log_nothing_share_a_table_with_those_that_do_and_give_the_same(tmp_path):
    fdjax.sweep(BASE, power_control={"full": "full", "Sending": Sending}, out=tmp_path)
    rounds = fdjax.load(tmp_path, rounds=True).set_index("power_control")
    assert rounds.loc["full", "on"].isna().all()
    np.testing.assert_allclose(rounds.loc["full", "loss"], rounds.loc["Sending", "loss"], rtol=1e-6)


def logging(*arguments):
    class Logs(fdjax.protocols.FederatedLearning):
        def serve(self, server, mean, count):
            fdjax.log(*arguments)
            return server, mean

    return BASE.replace(protocol=Logs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((name, 1), f"{name} is a column") for name in ("loss", "seed", "round", "energy")),
        (("x", np.ones(3)), "one for each of the 5 devices"),
        (("x", np.ones((5, 2))), r"shape \(5, 2\)"),
        (("x", 1j), "complex"),
        (("x", "text"), "got str"),
        ((1.0, "x"), "Give a name, then the value"),
    ],
)
def test_a_wrong_name_or_value_is_refused(arguments, message):
    with pytest.raises(fdjax.InputError, match=message):
        Checker().check([logging(*arguments)])


def test_logging_outside_a_round_is_refused():
    class Offline(fdjax.protocols.FederatedLearning):
        def offline_upload(self, examples, key):
            fdjax.log("x", 1)

    def partition(labels):
        fdjax.log("x", 1)

    for call in (
        lambda: fdjax.log("x", 1),
        jax.jit(lambda: fdjax.log("x", 1)),
        lambda: Checker().check([BASE.replace(protocol=Offline)]),
        lambda: Checker().check([BASE.replace(partition=partition)]),
    ):
        with pytest.raises(fdjax.InputError, match="outside a round"):
            call()


class OldestFirst(fdjax.exchange.Scheduler):
    age: jax.Array = fdjax.state(lambda self: jnp.arange(self.num_devices) / 10)

    def priority(self, channel, round_, key):
        fdjax.log("oldest", self.age.max())
        return self.age

    def after_round(self, outcome):
        return self.replace(age=jnp.where(outcome.heard, 0, self.age + 1))


class Metered(fdjax.radio.PowerControl):
    num_devices: int = fdjax.static()
    spent: jax.Array = fdjax.state(lambda self: jnp.zeros(self.num_devices))

    def amplitudes(self, limit, magnitude, uncertainty, assumed):
        fdjax.log("spent", self.spent.mean())
        return limit

    def after_round(self, outcome):
        assert (outcome.channel.gain.shape, outcome.loss) == ((self.num_devices,), None)
        return self.replace(spent=self.spent + outcome.energy)


class Counting(fdjax.links.Link):
    uses: jax.Array = fdjax.state(lambda self: 10)

    def downlink(self, payload, channel):
        fdjax.log("count", self.uses)
        copies = jnp.broadcast_to(payload, (len(channel.gain), *payload.shape))
        return self.replace(uses=self.uses + 1), fdjax.links.Delivery(
            copies, payload, channel.active
        )


def ages(devices, rounds):
    age, oldest, chosen = np.arange(devices) / 10, [], []
    for _ in range(rounds):
        oldest.append(age.max())
        chosen.append(np.argsort(-age, kind="stable")[:2])
        age += 1
        age[chosen[-1]] = 0
    return oldest, np.mean(chosen, 1)


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [0, 256])
def test_a_scheduler_a_power_policy_and_a_link_keep_state(chunk, monkeypatch):
    monkeypatch.setattr(batch, "pace", lambda _: whole.Pace(chunk, listens=True))
    own = {"scheduling": OldestFirst, "power_control": Metered, "link": ("A", Counting)}
    rounds = fdjax.run(BASE.replace(**own, sender_step=Numbered)).rounds
    np.testing.assert_allclose([rounds.oldest, rounds.sender], ages(5, 5), rtol=1e-6)
    np.testing.assert_allclose(rounds.spent, rounds.energy_up.cumsum() - rounds.energy_up, 1e-5)
    assert rounds["count"].tolist() == [10, 11, 12, 13, 14]


@pytest.mark.slow
def test_state_and_logs_follow_the_devices_where_only_the_scheduled_have_a_row():
    config = BASE.replace(num_devices=40, link="I-I", scheduling=OldestFirst, sender_step=Numbered)
    assert Checker().check([config])[0].blueprint.parts.population.is_seated
    rounds = fdjax.run(config).rounds
    np.testing.assert_allclose([rounds.oldest, rounds.sender], ages(40, 5), rtol=1e-6)


def test_state_is_no_setting_and_its_mistakes_are_named():
    class Broken(OldestFirst):
        more: jax.Array = fdjax.state(lambda self: self.missing)

    class Forgetful(OldestFirst):
        def after_round(self, outcome):
            self.replace(age=self.age + 1)

    with pytest.raises(fdjax.InputError, match="no setting called 'age'"):
        BASE.replace(scheduling=OldestFirst, age=1)
    for scheduler, message in ((Broken, "Broken.more fails"), (Forgetful, "returns a NoneType")):
        with pytest.raises(fdjax.InputError, match=message):
            Checker().check([BASE.replace(scheduling=scheduler)])


def test_reading_the_losses_is_marked_and_has_no_epsilon_and_idle_state_is_noticed():
    class Nosy(OldestFirst):
        reads_losses = True

        def after_round(self, outcome):
            return self.replace(age=outcome.loss)

    class Idle(fdjax.exchange.SenderStep):
        count: jax.Array = fdjax.state(lambda self: 0)

    private = BASE.replace(clip_norm=1, noise_multiplier=1, sender_step=Idle)
    nosy, plain = Checker().check([private.replace(scheduling=s) for s in (Nosy, OldestFirst)])
    assert (nosy.uncharged, epsilon(nosy.blueprint)) == ("training losses", None)
    assert epsilon(plain.blueprint) > 0
    assert "never changes" in notices(plain.blueprint)["state of Idle"]


@pytest.mark.slow
def test_a_loss_logs_what_is_trained_on_and_an_info_unpacks_as_it_did():
    def told(logits, labels):
        losses = -jax.nn.log_softmax(logits)[jnp.arange(len(labels)), labels]
        fdjax.log("told", losses.mean())
        return losses

    config = BASE.replace(loss=told, local_steps=3, learning_rate=0.5)
    _, info = jax.jit(fdjax.simulation.step)(fdjax.simulation.initial_state(config))
    loss, _finite, _up, _down = info
    assert float(info.logged["told"]) == pytest.approx(float(loss), rel=1e-5)
    assert info._replace(loss=0).logged is info.logged
