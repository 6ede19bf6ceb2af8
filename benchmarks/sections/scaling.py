"""Ten times the devices, the rounds or the seeds."""

import sys

from benchmarks.isolation import alone
from benchmarks.markdown import at_most, gigabytes, section
from benchmarks.options import Options
from fdjax import Config

BASE = Config(protocol="FL", link="A-A", channel_uses=100, rounds=2, local_steps=128, test_size=200)
_MOST_TIME, _FLAT_MEMORY = 11, 1.1
_HEADERS = (
    *("work", "warm time", "time ratio", "target"),
    *("compile", "peak memory", "memory ratio", "target"),
)


def report(options: Options) -> str:
    base = BASE.replace(seed=options.seed)
    cases = {
        "base": (base, 1),
        "10× devices": (base.replace(num_devices=10 * base.num_devices), 1),
        "10× rounds": (base.replace(rounds=10 * base.rounds), 1),
        "10× seeds": (base, 10),
    }
    measured = {}
    for name, (config, seeds) in cases.items():
        print(f"Timing fdjax: {name}", file=sys.stderr)
        measured[name] = alone("ours.runs:warm_sweep", config, seeds, options.accelerator)
    (base_seconds, _), base_memory = measured["base"]
    rows = []
    for name, ((seconds, compiling), memory) in measured.items():
        slower, larger = seconds / base_seconds, memory / base_memory
        time_target = "" if name == "base" else at_most(slower, _MOST_TIME, "×")
        flat = at_most(larger, _FLAT_MEMORY, "×") if name in ("10× rounds", "10× seeds") else ""
        time_cells = [f"{seconds:.2f} s", f"{slower:.2f}×", time_target, f"{compiling:.1f} s"]
        rows.append([name, *time_cells, gigabytes(memory), f"{larger:.2f}×", flat])
    note = (
        f"The base is `fdjax.sweep` on one seed of `{BASE}`, with {BASE.num_devices} devices. "
        "Times leave out compiling. Memory counts as flat if it grows by at most a tenth."
    )
    return section("Scaling", _HEADERS, rows, note)
