import numpy as np

from fdjax import Config
from fdjax.data.dataset import from_arrays
from fdjax.simulation.building.builder import build
from fdjax.simulation.building.dealing import held_out
from fdjax.simulation.building.start import start


def test_a_run_sees_the_same_examples_in_whatever_order_and_type_they_were_stored():
    rng = np.random.default_rng(0)
    images, labels = rng.integers(256, size=(40, 3, 3, 1), dtype=np.uint8), rng.integers(3, size=40)
    mixed = rng.permutation(40)
    config = Config(protocol="IL", model="linear", num_devices=2, samples_per_device=5, test_size=7)
    seen = []
    for parts in ((images, labels), (images[mixed] / 255, labels[mixed])):
        dataset = from_arrays(*parts, *parts, source="arrays")
        shards = start(build(config, dataset)).shards
        seen.append((dataset.checksum, *shards, *held_out(config, dataset)))
    np.testing.assert_equal(*seen)
