"""A gradient that would mislead is refused, and no other."""

import functools

import jax
import jax.numpy as jnp
import pytest

import fdjax
from fdjax.coding import amp
from fdjax.core.gradients import no_gradient
from fdjax.simulation import rollout, with_fields
from tests.simulation.slopes import (
    ABSENT,
    KNEE,
    RATE,
    Boosted,
    Ranked,
    Sized,
    Soft,
    assert_agrees,
    final_loss,
    further,
    loss_of,
    state_of,
)

slow = pytest.mark.slow


def wrapping_amp(y, matrix, iterations):
    return 1.1 * amp(y, matrix, iterations)


@slow
@pytest.mark.parametrize(
    ("settings", "field", "cause"),
    [
        ({"link": "D-I"}, "power_up", "a digital link, .* Give an analog"),
        ({"channel_uses": 12}, "power_up", "decoder amp.* Give decoder=bayes"),
        ({"scheduling": Ranked, "scheduled": 2}, "favour", r"state\.senders\.scheduling\.favour"),
        further({"link": "A-D"}, "learning_rate", "a digital link"),
        further({"channel_uses": 12, "decoder": wrapping_amp}, "power_up", "decoder amp"),
        further({"protocol": "SignSGD", "link": "V-I"}, "power_up", "uplink V|SignSGD"),
        further({"protocol": "SignSGD"}, "sign_step", "SignSGD"),
        further({"num_antennas": 2, "fading": Sized}, "size", "beamformer=optimized"),
        further({"power_control": "inversion"}, "inversion_threshold", "only through choices"),
        further(ABSENT, "participation", "only through choices"),
    ],
)
def test_a_misleading_gradient_is_refused_while_it_is_traced(settings, field, cause):
    gradient = jax.grad(functools.partial(final_loss, rounds=2))
    with pytest.raises(fdjax.InputError, match=f"No gradient passes through .*({cause})"):
        jax.eval_shape(gradient, {field: 0.5}, state_of(**settings))


@slow
@pytest.mark.exhaustive
def test_a_gradient_that_does_not_pass_through_a_digital_link_is_given():
    def behind_it(fields, state, rounds):
        return final_loss(fields, state, rounds, "downlink")

    def before_it(fields, state, rounds):
        return rollout(with_fields(state, **fields), rounds)[1].up.nmse[0]

    state = state_of(link="D-A", scaling=Boosted, snr_up_db=20)
    assert_agrees(state, {"boost": 1.0}, rounds=1, loss=behind_it)
    assert_agrees(state_of(link="A-D", power_control=Soft), KNEE, rounds=1, loss=before_it)


@slow
@pytest.mark.exhaustive
def test_a_second_rollout_is_told_only_of_what_the_first_moved():
    """The beam's search refuses gains that move, and correlated ones are part of the state."""

    def in_two(fields, state, rounds):
        return loss_of(rollout(rollout(with_fields(state, **fields), rounds)[0], 1)[0])

    assert_agrees(state_of(num_antennas=2, fading_correlation=0.5), RATE, 2, loss=in_two)


@slow
def test_a_field_that_no_round_reads_is_named(capsys):
    gradient = jax.grad(functools.partial(final_loss, rounds=1))
    state = state_of(protocol="FLD", link="A-A", power_control=Soft)
    jax.eval_shape(gradient, KNEE | {"mixup_ratio": 0.2}, state)
    assert "No round reads mixup_ratio, so" in capsys.readouterr().err


@slow
def test_a_refusal_needs_a_moving_cause_and_a_used_result():
    def both(x, y):
        return no_gradient(jnp.round(x), x, "rounding.") * y, x * y

    assert jax.grad(lambda y: both(2.2, y)[0])(1.0) == 2
    assert jax.grad(lambda x: both(x, 3.0)[1])(2.2) == 3
    assert jax.jit(jax.vmap(both))(jnp.array([2.2]), jnp.ones(1))[0] == 2
    for derivative in (jax.grad, jax.jacfwd, lambda f: jax.jit(jax.jacfwd(f)), jax.hessian):
        with pytest.raises(fdjax.InputError, match="No gradient passes through rounding"):
            derivative(lambda x: jax.vmap(both)(x, x)[0].sum())(jnp.ones(2))
