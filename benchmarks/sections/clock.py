"""What the cell and the clock add to a short round."""

from benchmarks.isolation import alone
from benchmarks.markdown import at_most, section
from benchmarks.options import Options
from benchmarks.sections.short_rounds import BASE, MODELS

_ROUNDS, _MOST = (100, 700), 1.15
_CELL = {"cell_radius_m": 200, "path_loss_model": "umi", "shadowing_db": 4, "cpu_hz": 1e9}
_ADDED = {
    "neither": {},
    "a cell and a clock": _CELL,
    "also jitter and a deadline": _CELL | {"compute_jitter": 0.5, "deadline_s": 0.006},
}


def report(options: Options) -> str:
    rows = []
    for devices in (20, 100):
        base = BASE.replace(model="linear", channel_uses=MODELS["linear"], num_devices=devices)
        base = base.replace(samples_per_device=80, rounds=_ROUNDS[1], seed=options.seed)
        configs = [base.replace(**added) for added in _ADDED.values()]
        times = alone("ours.short:side_by_side", configs, _ROUNDS[0], options.accelerator).value
        for name, seconds in zip(_ADDED, times, strict=True):
            ratio = seconds / times[0]
            verdict = [f"{ratio:.2f}×", at_most(ratio, _MOST, "×")] if _ADDED[name] else []
            rows.append([f"`linear`, {devices} devices", name, f"{1e3 * seconds:.3f}", *verdict])
    note = (
        f"FL over A-I with one step a round, and `{_CELL}`. A round is the difference between warm "
        f"runs of {_ROUNDS[1]} and {_ROUNDS[0]} rounds. All take turns in one process."
    )
    return section(
        "The cell and the clock", ("work", "with", "ms a round", "ratio", "target"), rows, note
    )
