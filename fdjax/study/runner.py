"""Checks a list of runs, then computes them batch by batch."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
from tqdm.auto import tqdm

from fdjax import data
from fdjax.config.settings import SETTINGS, Config, resolve
from fdjax.simulation.assembly import Blueprint, design
from fdjax.study.batch import play
from fdjax.study.cpu import CpuEngine
from fdjax.study.engine import Engine
from fdjax.study.planner import plan
from fdjax.study.records import Record, outcome, run_id


class Run(NamedTuple):
    """A checked run that has yet to be computed."""

    id: str
    settings: dict[str, Any]
    fingerprint: dict[str, str]
    blueprint: Blueprint


def check(configs: Iterable[Config]) -> list[Run]:
    """The distinct runs among these. Whatever is impossible is refused here, before compiling."""
    load = functools.cache(data.load)
    runs: dict[str, Run] = {}
    for config in configs:
        blueprint = design(config, load(config.dataset))
        settings = _settings(blueprint)
        fingerprint = {f"dataset {settings['dataset']}": blueprint.dataset.checksum}
        run = Run(run_id(settings), settings, fingerprint, blueprint)
        runs.setdefault(run.id, run)
    return list(runs.values())


def compute(runs: Sequence[Run], devices: Sequence[jax.Device], progress: bool) -> Iterator[Record]:
    """Yield each run's record as its batch ends."""
    batches = plan([run.blueprint for run in runs])
    engine = (CpuEngine if devices[0].platform == "cpu" else Engine)(devices[0])
    environment = _environment(devices)
    with tqdm(
        desc=f"{len(runs)} runs on {environment['backend']}",
        total=sum(run.blueprint.config.rounds for run in runs),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
        smoothing=0,
        disable=not progress or not runs,
    ) as bar:
        for batch in batches:
            members = [runs[index] for index in batch]
            histories = play([run.blueprint for run in members], engine, bar.update)
            for run, history in zip(members, histories, strict=True):
                yield Record(
                    run=run.id,
                    settings=run.settings,
                    offline={"offline_values": run.blueprint.protocol.offline_values},
                    fingerprint=run.fingerprint,
                    environment=environment,
                    **outcome(history),
                )


def _settings(blueprint: Blueprint) -> dict[str, Any]:
    """A run's row of settings. One that uses no link has none for the radio."""
    settings = resolve(blueprint.config)
    settings["test_size"] = settings["test_size"] or len(blueprint.dataset.test_labels)
    if blueprint.uplink is None:
        settings |= {name: None for name, field in SETTINGS.items() if field.metadata["radio"]}
    return settings


def _environment(devices: Sequence[jax.Device]) -> dict[str, str]:
    libraries = ("fdjax", "jax", "jaxlib", "flax", "optax", "numpy")
    return {
        "backend": devices[0].platform,
        "hardware": f"{len(devices)} × {devices[0].device_kind}",
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in libraries},
    }
