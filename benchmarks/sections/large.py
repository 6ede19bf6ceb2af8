"""A thousand devices, and a million weights."""

import sys

from benchmarks.isolation import alone
from benchmarks.markdown import at_most, gigabytes, section
from benchmarks.options import Options
from fdjax import Config


def crowd(options: Options) -> Config:
    """A thousand devices on all of MNIST, cut short where that changes no array's size."""
    return Config(
        dataset=options.mnist,
        num_devices=1000,
        samples_per_device=60,
        local_steps=60,
        rounds=2,
        test_size=100,
        decoder_iterations=2,
        seed=options.seed,
    )


def wide(options: Options) -> Config:
    """The settings of the run with a million weights."""
    return Config(protocol="FL", link="A-A", projection="dct", rounds=2, seed=options.seed)


def report(options: Options) -> str:
    return f"{_many_devices(options)}\n\n{_many_weights(options)}"


def _many_devices(options: Options) -> str:
    config, rows = crowd(options), []
    for protocol in ("IL", "FL", "FD", "HFD"):
        print(f"Running fdjax: {protocol} on {config.num_devices:,} devices", file=sys.stderr)
        (seconds, compiling), memory = alone(
            "ours.runs:cold_run", config.replace(protocol=protocol), options.accelerator
        )
        target = at_most(memory / 1e9, 8, " GB")
        rows.append([protocol, gigabytes(memory), target, f"{seconds:.0f} s", f"{compiling:.1f} s"])
    note = (
        f"Each device has {config.samples_per_device} examples of MNIST, and the link is "
        f"{config.link} at T = {config.channel_uses}. This measures memory, so the runs are cut "
        f"short: {config.rounds} rounds of one pass over the examples, {config.test_size} test "
        f"images and {config.decoder_iterations} iterations of AMP. Times are of these short "
        "runs, taken once, compiling included."
    )
    headers = ["protocol", "peak memory", "target", "time", "compile"]
    return section(f"{config.num_devices:,} devices", headers, rows, note)


def _many_weights(options: Options) -> str:
    print("Timing fdjax: a million weights", file=sys.stderr)
    profile, memory = alone("ours.million:profile", wide(options), options.accelerator)
    share = 100 * profile.radio / profile.round
    rows = [
        ["peak memory", gigabytes(memory), at_most(memory / 1e9, 4, " GB")],
        ["warm round", f"{profile.round:.1f} s"],
        ["its radio", f"{profile.radio:.1f} s, {share:.1f}%"],
        ["compiling", f"{profile.compiling:.1f} s"],
    ]
    note = (
        f"The paper's network is widened to {profile.weights:,} weights, and runs FL over A-A with "
        "`projection=dct` and the paper's other settings. Of two rounds, the second is timed. "
        "The radio is both links, with their sparsifying, projecting and decoding."
    )
    return section("A million weights", ["what", "figure", "target"], rows, note)
