"""Memory and mappings at the end of a sweep over many values of T."""

import sys

from benchmarks.isolation import alone
from benchmarks.markdown import at_most, gigabytes, section
from benchmarks.options import Options
from fdjax import Config

BASE = Config(protocol="FD", link="A-I", model="linear", rounds=1, local_steps=8, test_size=100)
_STRIDE = 50  # each value of T then repeats the logits once more, and has a program of its own
_FEW, _MANY, _FLAT = 30, 300, 1.25


def report(options: Options) -> str:
    config, measured = BASE.replace(seed=options.seed), {}
    for count in (_FEW, _MANY):
        print(f"Sweeping {count} values of T", file=sys.stderr)
        uses = range(_STRIDE, _STRIDE * count + 1, _STRIDE)
        measured[count] = alone("ours.runs:footprint", config, uses, options.accelerator).value
    rows = []
    for place, (name, shown) in enumerate((("memory", gigabytes), ("mappings", "{:,}".format))):
        few, many = measured[_FEW][place], measured[_MANY][place]
        rows.append(
            [name, shown(few), shown(many), f"{many / few:.2f}×", at_most(many / few, _FLAT, "×")]
        )
    headers = ["at the end", f"{_FEW} values", f"{_MANY} values", "ratio", "target"]
    note = f"Each is one `fdjax.sweep` of `{config}`, over multiples of {_STRIDE} for T."
    return section("A long sweep", headers, rows, note)
