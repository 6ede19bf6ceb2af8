"""A short study that tries out some hardware: its time, its memory, and whether it agrees."""

import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from fdjax.config.grid import expand, make_grid
from fdjax.core import Teller
from fdjax.runtime.cache import cache_options
from fdjax.runtime.hardware import Hardware
from fdjax.study.computing import Options, compute
from fdjax.study.records import Record
from fdjax.study.runner import planned
from fdjax.study.runs import Checker

# The second round is the first to have been through every stage. There is no third, because FL
# over analog links amplifies rounding with each exchange.
GRID = {
    "protocol": ["IL", "FL", "FD", "HFD"],
    "link": ["D-D", "A-A"],
    "channel_uses": 500,
    "num_devices": 4,
    "rounds": 2,
    "local_steps": 64,
    "eval_every": 1,
    "test_size": 1000,
}


class Trial(NamedTuple):
    """What came of the study on some hardware."""

    records: list[Record]  # of the second pass
    compiling: float  # seconds by which the first pass was longer
    warm: float  # seconds of the second pass
    planned_memory: int  # bytes, for the largest batch
    peak_memory: int | None  # bytes on one accelerator, or of this whole process on a CPU


def try_out(hardware: Hardware) -> Trial:
    """Run the study twice: the first pass compiles, and the second does not."""
    options, seconds = Options(hardware), []
    with cache_options({"jax_enable_compilation_cache": False}):
        start = time.perf_counter()  # planning for an accelerator may compile too
        runs, batches = planned(expand(make_grid(GRID)), Checker(), options)
        for _ in range(2):
            records = [record for _, record, _ in compute(runs, batches, options, Teller(False))]
            seconds.append(time.perf_counter() - start)
            start = time.perf_counter()
    (cold, warm), most = seconds, max(batch.memory for batch in batches)
    return Trial(records, max(cold - warm, 0), warm, most, _peak_memory(hardware))


def _peak_memory(hardware: Hardware) -> int | None:
    if not hardware.is_cpu:
        return (hardware.local.memory_stats() or {}).get("peak_bytes_in_use")
    return host_peak()


def host_peak() -> int:
    """This process's, in bytes. On Linux `ru_maxrss` would start from its parent's."""
    status = Path("/proc/self/status")
    if found := status.exists() and re.search(r"VmHWM:\s*(\d+) kB", status.read_text("utf-8")):
        return 1024 * int(found[1])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource  # Windows has none

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class Quantity(NamedTuple):
    """Measures that rounding moves by a like amount."""

    title: str
    measures: tuple[str, ...]
    tolerance: float  # of the difference, over the reference's size or `floor` if that is more
    floor: float = 1e-9
    rounds: slice = slice(None)


def _both_ways(*names: str) -> tuple[str, ...]:
    return tuple(f"{name}_{way}" for name in names for way in ("up", "down"))


QUANTITIES = (
    # No link has acted yet. A step size that is 1% off moves this by 5e-4.
    Quantity("loss in round 1", ("loss",), 1e-4, rounds=slice(1)),
    # Rounding can change which entries a link keeps, and the decoder amplifies it.
    Quantity("loss after an exchange", ("loss",), 1e-3, rounds=slice(1, None)),
    # Absolute. Only examples whose two best logits all but tie can change sides.
    Quantity("accuracy", ("accuracy", "worst_accuracy"), 5e-3, floor=1),
    # These follow from the fading alone.
    Quantity("bits, entries and channel uses", _both_ways("bits", "kept", "uses"), 1e-5),
    # Each signal is scaled to its limit, whatever the payload.
    Quantity("power and energy", _both_ways("power", "energy"), 1e-4),
    # Below the floor an error is the quantiser's, which a payload's last bits decide.
    Quantity("errors of the links", _both_ways("nmse"), 2e-2, floor=1e-3),
)


class Difference(NamedTuple):
    """The largest difference in a quantity."""

    quantity: Quantity
    size: float  # infinite if only one side has a number
    place: str

    @property
    def is_rounding(self) -> bool:
        return self.size <= self.quantity.tolerance


def differences(tested: Sequence[Record], reference: Sequence[Record]) -> list[Difference]:
    """One for each quantity. A run that diverged agrees with nothing."""
    by_id = {record.run: record for record in tested}
    return [
        max(
            (
                _difference(quantity, measure, by_id[record.run], record)
                for record in reference
                for measure in quantity.measures
            ),
            key=lambda difference: difference.size,
        )
        for quantity in QUANTITIES
    ]


def _difference(quantity: Quantity, measure: str, tested: Record, reference: Record) -> Difference:
    found, expected = (
        np.array(record.rounds[measure][quantity.rounds], float) for record in (tested, reference)
    )
    sizes = abs(found - expected) / np.fmax(abs(expected), quantity.floor)
    does_not_apply = np.isnan(found) & np.isnan(expected) & (reference.status == "ok")
    sizes = np.where(does_not_apply, 0, np.where(np.isnan(sizes), np.inf, sizes))
    run = " ".join(filter(None, (reference.settings["protocol"], reference.settings["link"])))
    return Difference(quantity, float(sizes.max()), f"{run}, {measure}")
