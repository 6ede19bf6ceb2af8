"""The hardware that the user asked for, and how much it holds."""

import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils

from fdjax.core import InputError
from fdjax.core.forks import refuse_after_fork
from fdjax.core.machine import host_memory
from fdjax.core.settings.arrays import scalar
from fdjax.core.shared_gpu import gpu_failures_explained
from fdjax.runtime import kernel_choice
from fdjax.runtime.engine import Engine
from fdjax.runtime.mesh import DEVICES, RUNS

_INSTALL = {
    "gpu": 'With an NVIDIA GPU and its driver, run `pip install ".[cuda]"` in the fdjax folder',
    "tpu": 'On a TPU machine, run `pip install ".[tpu]"` in the fdjax folder',
}
_AXES = {"runs": RUNS, "devices": DEVICES}


class Hardware(NamedTuple):
    """JAX devices of one kind."""

    devices: tuple[jax.Device, ...]
    memory: int  # bytes on each
    shard: str = "auto"  # what to spread over them: auto, runs or devices
    max_batch: int | None = None  # the most runs in a batch
    kernels: str = "xla"  # or the instruction set of the native kernels
    usable_kernels: tuple[str, ...] = ("xla",)  # on every host, to do a stored run again
    why_no_kernels: str = ""  # the cause and the remedy, if `auto` found none on a CPU

    @property
    def is_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def in_threads(self) -> bool:
        """Whether fdjax itself spreads the work over cores."""
        return self.is_cpu and len(self.devices) == 1

    @property
    def local(self) -> jax.Device:
        """This process's first device."""
        return jax.local_devices(backend=self.devices[0].platform)[0]

    @property
    def leads(self) -> bool:
        """Whether this process is the one that writes and prints. All of them compute."""
        return jax.process_index() == 0

    def wait_for_all(self) -> None:
        """Return once every process has got this far."""
        self.as_on_the_leader(True)

    def as_on_the_leader(self, decision: bool) -> bool:
        """The leading process's decision, since all must take the same turn."""
        return bool(_from_each_process(decision)[0])

    def from_the_leader(self, value: Any) -> Any:
        """The leading process's value, of those that JSON can hold."""
        if jax.process_count() == 1:
            return value
        text = np.frombuffer(json.dumps(value).encode(), np.uint8).astype(np.int32)
        like_the_leaders = np.resize(text, _from_each_process(len(text))[0])
        theirs = multihost_utils.broadcast_one_to_all(like_the_leaders)
        return json.loads(np.asarray(theirs, np.uint8).tobytes())

    def as_for(self, environment: Mapping[str, str]) -> "Hardware":
        """The same, with the kernels that computed a stored run if those can be had."""
        earlier = kernel_choice.from_record(environment)
        return self._replace(kernels=earlier) if earlier in self.usable_kernels else self

    def engine(self, shard: str = "runs") -> Engine:
        """What runs a batch here, spread over its runs or its devices."""
        return Engine(self.devices, _AXES[shard], self.in_threads)


@gpu_failures_explained()
def find_hardware(
    accelerator: str, shard: str = "auto", kernels: str = "auto", max_batch: int | str | None = None
) -> Hardware:
    """All JAX devices of the requested kind. Another kind is never used in its place."""
    refuse_after_fork()
    kind = str(accelerator).lower()
    if kind not in ("auto", "cpu", *_INSTALL):
        raise InputError(f"accelerator cannot be {accelerator!r}. Give auto, cpu, gpu or tpu.")
    if shard not in ("auto", *_AXES):
        raise InputError(f"shard cannot be {shard!r}. Give auto, runs or devices.")
    kernels, max_batch = kernel_choice.read_kernels(kernels), _read_max_batch(max_batch)
    try:
        devices = jax.devices(None if kind == "auto" else kind)
    except (RuntimeError, AssertionError) as error:
        if kind not in _INSTALL:
            raise InputError(
                f"JAX found no {kind} device ({error}). Check JAX_PLATFORMS, or unset it."
            ) from error
        raise InputError(
            f"accelerator is {kind}, but JAX finds no {kind.upper()}. {_INSTALL[kind]}; in Colab, "
            "change the runtime type. To use the CPU, give accelerator=cpu."
        ) from error
    local = jax.local_devices(backend=(platform := devices[0].platform))
    memory = (local[0].memory_stats() or {}).get("bytes_limit") or host_memory() // len(local)
    least = int(_from_each_process(memory >> 20).min()) << 20  # all must make the same plan
    usable = _on_every_host(kernel_choice.usable(kernels, platform))
    cause = kernel_choice.shortfall(kernels, platform, usable[0])
    return Hardware(tuple(devices), least, shard, max_batch, usable[0], usable, cause)


def join_cluster() -> None:
    """Connect the processes of a Slurm, Open MPI or TPU job, each of which runs the same sweep."""
    try:
        jax.distributed.initialize()
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"--distributed could not join a cluster ({error}). Start the command with srun or "
            "mpirun, or leave the flag out."
        ) from error


def _read_max_batch(value: object) -> int | None:
    if value is None or str(value).lower() == "auto":
        return None
    is_whole = isinstance(scalar(value), numbers.Integral | str) and str(value).isdecimal()
    if not is_whole or int(str(value)) < 1:
        raise InputError(f"max_batch cannot be {value!r}. Give a whole number from 1, or auto.")
    return int(str(value))


def _on_every_host(kernels: Sequence[str]) -> tuple[str, ...]:
    """Those kernels that the other hosts have too, since all must run the same program."""
    bits = {name: 1 << place for place, name in enumerate(kernel_choice.EVERY)}
    common = np.bitwise_and.reduce(_from_each_process(sum(bits[name] for name in kernels)))
    return tuple(name for name in kernels if common & bits[name])


def _from_each_process(value: int) -> np.ndarray:
    alone = jax.process_count() == 1
    return np.ravel(value if alone else multihost_utils.process_allgather(np.int32(value)))
