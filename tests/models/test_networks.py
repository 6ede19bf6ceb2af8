import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fdjax
from fdjax.models.binding import Dimensions, bind
from fdjax.models.lstm import LSTM
from fdjax.models.networks import CNN
from fdjax.models.resnet import ResNet
from tests.models.zoo import TOKENS
from tests.simulation.compiling import quick_jit


@pytest.mark.slow
def test_the_cnn_is_a_one_dimensional_convolution_on_a_record_in_any_layout():
    records = np.random.default_rng(0).normal(size=(3, 128, 2)).astype(np.float32)
    variables = quick_jit(CNN(4).init)(jax.random.key(0), records)
    layers, hidden = variables["params"], records
    for name in ("Dense_0", "Dense_1"):
        kernel, bias = layers[name]["kernel"], layers[name]["bias"]
        conv = {"params": {"kernel": kernel.reshape(5, -1, len(bias)), "bias": bias}}
        maps = nn.Conv(len(bias), (5,), padding="VALID").apply(conv, hidden)
        hidden = nn.relu(nn.max_pool(maps, (2,), (2,)))
    hidden = nn.relu(hidden.reshape(3, -1) @ layers["Dense_2"]["kernel"])
    for layout in (records, records[..., None], records.swapaxes(1, 2)[..., None]):
        found = quick_jit(CNN(4).apply)(variables, layout)
        np.testing.assert_allclose(found, hidden @ layers["Dense_3"]["kernel"], atol=1e-5)


@pytest.mark.slow
def test_the_networks_have_their_published_sizes():
    """He et al. give 0.27M for ResNet-20. An LSTM layer has 4 h (d + h + 1) weights."""
    resnet = bind(ResNet(10, resnet_blocks=3, resnet_norm="batch"), Dimensions((32, 32, 3), 10))
    assert round(resnet.size / 1e6, 2) == 0.27
    lstm = bind(LSTM(80, 80, 256, lstm_layers=2, lstm_embedding=8), Dimensions((80,), 80, 80))
    assert lstm.size == 80 * 8 + 4 * 256 * (8 + 257) + 4 * 256 * (256 + 257) + 257 * 80


SLOW_SHAPES = [pytest.param(shape, marks=pytest.mark.slow) for shape in [(32, 2), (9, 7, 3)]]


@pytest.mark.parametrize("shape", [(2, 32, 1), *SLOW_SHAPES])
@pytest.mark.parametrize("module", [ResNet(3), LSTM(3, None)])
def test_they_take_sequences_and_images(module, shape):
    network = bind(module, Dimensions(shape, 3))
    assert jax.eval_shape(network.predict, *network.arguments(5)[:3]).shape == (5, 3)


@pytest.mark.slow
def test_the_lstm_learns_from_tokens_and_predicts_on_nothing_else():
    config = fdjax.Config(protocol="IL", dataset=TOKENS, model="lstm", lstm_embedding=4)
    settings = {"num_devices": 1, "samples_per_device": "all", "rounds": 1, "batch_size": 8}
    result = fdjax.run(config.replace(optimizer="adam", learning_rate=0.03, **settings))
    assert result.accuracy > 0.9  # the label is the last token's
    with pytest.raises(fdjax.InputError, match="whole numbers below 9"):
        result.predict(jnp.full((1, 6), 9))
