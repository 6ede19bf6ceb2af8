"""`fdjax check`: some hardware against XLA on the CPU, as Markdown for a report.

The block is made to be published, so it holds no name of a user or a host, and no path.
"""

import contextlib
import importlib.metadata
import platform
import re
import traceback
from collections.abc import Sequence

from fdjax.core import InputError, tell
from fdjax.core.machine import core_count, processor
from fdjax.core.shared_gpu import failed_library, gpu_failures_explained
from fdjax.runtime.hardware import Hardware, find_hardware
from fdjax.study.computing import versions
from fdjax.study.trial import Difference, Trial, differences, try_out

_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu")


def check(tested: Hardware) -> bool:
    """Print the block, and return whether the numbers agree."""
    if tested.is_cpu and tested.kernels == "xla":
        raise InputError(
            "On a CPU, check compares the native kernels with XLA. "
            + (tested.why_no_kernels or "Leave out --kernels=xla.")
        )
    sides = tested, find_hardware("cpu", kernels="xla", max_batch=tested.max_batch)
    trials = [_tried(side) for side in sides]
    ours, theirs = trials
    if isinstance(ours, Trial) and isinstance(theirs, Trial):
        found = differences(ours.records, theirs.records)
        agree = all(each.is_rounding for each in found)
        verdict, details = "the numbers agree" if agree else "THE NUMBERS DISAGREE", _numbers(found)
    else:
        agree, verdict, details = False, "THE STUDY FAILED", ""
    parts = f"### fdjax check: {verdict}", _software(), _sides(sides, trials), details
    print(*filter(None, parts), sep="\n\n")
    return agree


def _tried(hardware: Hardware) -> Trial | str:
    """The trial, or the kind of its error. The rest of that may hold paths, and goes to stderr."""
    tell(f"Running a short study twice on the {_title(hardware)}.")
    try:
        with gpu_failures_explained():
            return try_out(hardware)
    except Exception as error:
        if library := failed_library(error):
            tell(str(error))
            return f"{library} could not start"
        traceback.print_exc()
        return " ".join([type(error).__name__, *re.findall("^[A-Z_]+(?=: )", str(error))])


def _software() -> str:
    found = dict(versions())
    for name in _PLUGINS:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    listed = ", ".join(f"{name} {version}" for name, version in found.items())
    return f"{platform.system()} on {platform.machine()}, {listed}"


def _sides(sides: Sequence[Hardware], trials: Sequence[Trial | str]) -> str:
    columns = [_facts(side) | _figures(trial) for side, trial in zip(sides, trials, strict=True)]
    topics = dict.fromkeys(topic for column in columns for topic in column)
    rows = [(topic, *(column.get(topic, "") for column in columns)) for topic in topics]
    return _table(("", *map(_title, sides)), rows)


def _facts(hardware: Hardware) -> dict[str, str]:
    device = hardware.local
    if hardware.is_cpu:
        name = f"{processor()}, {core_count()} cores"
    else:
        runtime = re.findall(r"(?:cuda|rocm) \d+", device.client.platform_version)
        name = ", ".join([f"{len(hardware.devices)} × {device.device_kind}", *runtime])
    kernels = "xla" if hardware.kernels == "xla" else f"native, {hardware.kernels}"
    return {"hardware": name, "kernels": kernels, "memory": _gigabytes(hardware.memory)}


def _figures(trial: Trial | str) -> dict[str, str]:
    if isinstance(trial, str):
        return {"error": trial}
    return {
        "memory planned": _gigabytes(trial.planned_memory),
        "peak memory so far": _gigabytes(trial.peak_memory) if trial.peak_memory else "not given",
        "compiling": f"{trial.compiling:.1f} s",
        f"{len(trial.records)} runs, warm": f"{trial.warm:.2f} s",
    }


def _numbers(found: Sequence[Difference]) -> str:
    rows = [
        (
            each.quantity.title,
            f"{each.size:.1e}" if each.size else "0",
            f"{each.quantity.tolerance:.0e}",
            each.place if each.size else "",
            "ok" if each.is_rounding else "**too large**",
        )
        for each in found
    ]
    return _table(("quantity", "largest difference", "tolerance", "where", ""), rows)


def _title(hardware: Hardware) -> str:
    kernels = "XLA" if hardware.kernels == "xla" else "native kernels"
    return f"{hardware.local.platform.upper()} with {kernels}"


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.2f} GB"


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))
