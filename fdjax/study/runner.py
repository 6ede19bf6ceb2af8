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
from fdjax.study.cache import compilation_cache_on
from fdjax.study.hardware import Hardware
from fdjax.study.planner import Batch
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


def compute(
    runs: Sequence[Run], batches: Sequence[Batch], hardware: Hardware, progress: bool
) -> Iterator[Record]:
    """Yield each run's record as its batch ends."""
    engine_for = functools.lru_cache(maxsize=1)(hardware.engine)  # it keeps drawn projections
    environment = _environment(hardware.devices)
    with tqdm(
        desc=f"{len(runs)} runs on {environment['backend']}",
        total=sum(run.blueprint.config.rounds for run in runs),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
        smoothing=0,
        disable=not progress or not runs or not hardware.leads,
    ) as bar:
        for batch in batches:
            members = [runs[index] for index in batch.members]
            with compilation_cache_on(), jax.default_device(hardware.local):
                engine = engine_for(batch.shard)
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
    settings = {k: repr(v) if callable(v) else v for k, v in resolve(blueprint.config).items()}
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
