"""What is done when memory runs out after all."""

import math
import re

import jax

from fdjax.core import InputError, label, tell
from fdjax.core.shared_gpu import failed_library, share_variable
from fdjax.simulation.building.blueprint import Blueprint


def is_out_of_memory(error: Exception) -> bool:
    """Whether a smaller batch could help.

    XLA may report it under another status, if it comes to light in a later computation.
    """
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    if from_xla and not isinstance(error, InputError) and not failed_library(error):
        return bool(re.search("RESOURCE_EXHAUSTED|Out of memory|OUT_OF_MEMORY", str(error)))
    return isinstance(error, MemoryError)


def too_large(run: Blueprint, platform: str) -> InputError:
    """The error for a run that does not fit even alone."""
    has_matrix = "projection gaussian" in run.usage.parts
    return InputError(
        f"Memory ran out on the {platform.upper()} for a single run of {label(run.config.protocol)}"
        f" with num_devices={run.config.num_devices}. Close other programs that use it, "
        f"{'give projection=dct, ' * has_matrix}or lower num_devices, channel_uses, batch_size or "
        f"the model's size.{more_of_a_gpu(platform)}"
    )


def more_of_a_gpu(platform: str) -> str:
    """A further remedy for a run that is too large, to follow the others."""
    remedy = f" On a GPU that is yours alone, {share_variable()}=0.9 raises JAX's share from 75%."
    return remedy if platform == "gpu" else ""


def announce_halving(count: int) -> None:
    """Several hosts stop instead: the others may be waiting for this one inside a computation."""
    problem, half = f"Memory ran out for a batch of {count} runs", math.ceil(count / 2)
    if jax.process_count() > 1:
        raise InputError(
            f"{problem}, and several hosts cannot halve it together. Finished runs are stored. "
            f"Start the job again with max_batch={half}."
        )
    tell(f"{problem}. Going on in halves. To start that way, give max_batch={half}.")
