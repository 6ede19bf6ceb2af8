import jax
import numpy as np
import optax
import pytest

from fdjax.models.network import Network
from fdjax.models.networks import Linear
from fdjax.protocols.learner import Learner
from fdjax.protocols.losses import cross_entropy


@pytest.mark.parametrize("batch_size", [4, 11, 24])
def test_a_batch_takes_the_gradient_of_its_mean_loss_however_it_is_cut(batch_size):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(batch_size, 5)).astype(np.float32)
    targets = rng.dirichlet(np.ones(3), batch_size).astype(np.float32)
    learner = Learner(
        network=Network(Linear(3), (5,), 3),
        optimizer=optax.sgd,
        local_steps=1,
        loss=cross_entropy,
        batch_size=batch_size,
        learning_rate=0.5,
    )
    model = learner.init(jax.random.PRNGKey(0))
    trained, loss = jax.jit(Learner.fit)(
        learner, model, inputs, targets, np.arange(batch_size)[None], jax.random.PRNGKey(1)
    )

    kernel = np.float64(model.weights["Dense_0"]["kernel"])
    odds = np.exp(inputs @ kernel)
    predicted = odds / odds.sum(1, keepdims=True)
    expected = kernel - 0.5 * inputs.T @ (predicted - targets) / batch_size
    np.testing.assert_allclose(trained.weights["Dense_0"]["kernel"], expected, atol=1e-6)
    assert loss == pytest.approx(-(targets * np.log(predicted)).sum(1).mean(), rel=1e-5)
