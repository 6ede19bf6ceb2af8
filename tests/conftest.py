import hypothesis
import jax
import jaxtyping
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")
jaxtyping.install_import_hook(
    ["fdjax.coding", "fdjax.radio", "fdjax.links", "fdjax.models", "fdjax.protocols"],
    "typechecking.check",
)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def tiny():
    """Real images and the real network, with little to do."""
    from fdjax import Config

    return Config(num_devices=3, samples_per_device=8, rounds=2, local_steps=16, test_size=64)
