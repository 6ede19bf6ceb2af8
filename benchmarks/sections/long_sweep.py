"""Memory and mappings at the end of a sweep over many values of T."""

import sys

from benchmarks.isolation import alone
from benchmarks.markdown import at_most, gigabytes, section
from benchmarks.options import Options
from fdjax import Config

# A projection's shape follows T, so every value has programs of its own.
BASE = Config(protocol="FL", link="A-I", model="linear", rounds=1, local_steps=8, test_size=100)
_FEW, _MANY, _FLAT = 30, 300, 1.25


def report(options: Options) -> str:
    measured = {}
    for count in (_FEW, _MANY):
        print(f"Sweeping {count} values of T", file=sys.stderr)
        config = BASE.replace(seed=options.seed, projection="dct", decoder_iterations=2)
        measured[count] = alone("ours.runs:footprint", config, count, options.accelerator).value
    rows = []
    for place, (name, shown) in enumerate((("memory", gigabytes), ("mappings", "{:,}".format))):
        few, many = measured[_FEW][place], measured[_MANY][place]
        rows.append(
            [name, shown(few), shown(many), f"{many / few:.2f}×", at_most(many / few, _FLAT, "×")]
        )
    headers = ["at the end", f"{_FEW} values", f"{_MANY} values", "ratio", "target"]
    note = f"Each is one `fdjax.sweep` of `{config}` over T from 100 up, in a process of its own."
    return section("A long sweep", headers, rows, note)
