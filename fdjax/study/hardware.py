"""Finding the hardware that the user asked for."""

import jax

from fdjax.errors import InputError

_INSTALL = {
    "gpu": 'With an NVIDIA GPU and its driver, run `pip install ".[cuda]"` in the fdjax folder',
    "tpu": 'On a TPU machine, run `pip install ".[tpu]"` in the fdjax folder',
}


def find_devices(accelerator: str) -> list[jax.Device]:
    """All JAX devices of the requested kind. Another kind is never used in its place."""
    kind = str(accelerator).lower()
    if kind not in ("auto", "cpu", *_INSTALL):
        raise InputError(f"accelerator cannot be {accelerator!r}. Give auto, cpu, gpu or tpu.")
    try:
        return jax.devices(None if kind == "auto" else kind)
    except (RuntimeError, AssertionError) as error:
        if kind not in _INSTALL:
            raise InputError(
                f"JAX found no {kind} device ({error}). Check JAX_PLATFORMS, or unset it."
            ) from error
        raise InputError(
            f"accelerator is {kind}, but JAX finds no {kind.upper()}. {_INSTALL[kind]}; in Colab, "
            "change the runtime type. To use the CPU, give accelerator=cpu."
        ) from error
