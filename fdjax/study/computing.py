"""Computes planned batches, and turns their outcomes into records."""

import functools
import importlib.metadata
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from fdjax.compiling import release_programs
from fdjax.components.naming import Named, label
from fdjax.models.variables import Variables
from fdjax.simulation.dealing import by_device
from fdjax.simulation.notices import notices_before
from fdjax.study.batch import Outcome, run_batch
from fdjax.study.bill import bill
from fdjax.study.cache import compilation_cache_on
from fdjax.study.checkpoints import Checkpoints
from fdjax.study.hardware import Hardware
from fdjax.study.metrics import Metric
from fdjax.study.notices import Teller, notices_after
from fdjax.study.planner import Batch, plan
from fdjax.study.records import ROUND_COLUMNS, Record, plain
from fdjax.study.runs import Run


class Options(NamedTuple):
    """How a study is carried out. None of this changes its results, beyond rounding."""

    hardware: Hardware
    directory: Path | None = None
    progress: bool = False
    checkpoint_seconds: float = 60
    metrics: Sequence[Metric] = ()
    keep_models: bool = False


def compute(
    runs: Sequence[Run], batches: Sequence[Batch], options: Options, teller: Teller
) -> Iterator[tuple[Run, Record, Variables | None]]:
    """Yield each run once its batch has ended. The batch's checkpoints go after the last."""
    hardware, directory = options.hardware, options.directory
    engine_for = functools.lru_cache(maxsize=1)(hardware.engine)  # it keeps drawn projections
    environment = _environment(hardware)
    rounds = [runs[index].blueprint.config.rounds for batch in batches for index in batch.members]
    with tqdm(
        desc=f"{len(rounds)} runs on {environment['backend']}",
        total=sum(rounds),
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
        smoothing=0,
        disable=not (options.progress and rounds and hardware.leads),
    ) as bar:
        for batch in batches:
            release_programs()
            members = [runs[index] for index in batch.members]
            about = [(run.settings, run.fingerprint, run.probes) for run in members]
            identity = about, batch.shard, environment
            checkpoints = Checkpoints(directory, identity, options.checkpoint_seconds, hardware)
            blueprints, engine = [run.blueprint for run in members], engine_for(batch.shard)
            with compilation_cache_on(), jax.default_device(hardware.local):
                outcomes = run_batch(
                    blueprints,
                    engine,
                    checkpoints,
                    bar.update,
                    options.metrics,
                    options.keep_models,
                )
            for run, outcome in zip(members, outcomes, strict=True):
                said = notices_before(run.blueprint) | notices_after(run.blueprint, outcome.rounds)
                teller(said)
                yield run, _record(run, outcome, said, environment), outcome.variables
            checkpoints.clear()


def first_rounds(run: Run, rounds: int, hardware: Hardware) -> Mapping[str, np.ndarray]:
    """The measures of a run's first rounds. Only a run that has fewer is evaluated in full."""
    config = run.blueprint.config
    if config.rounds >= rounds:
        config = config.replace(rounds=rounds, test_size=1, eval_every=0)
    blueprints = [run.blueprint._replace(config=config)]
    engine = hardware.engine(plan(blueprints, hardware)[0].shard)
    with compilation_cache_on(), jax.default_device(hardware.local):
        return run_batch(blueprints, engine, Checkpoints(None, None, 0, hardware), int)[0].rounds


def _record(
    run: Run, outcome: Outcome, said: dict[str, str], environment: dict[str, str]
) -> Record:
    config = run.blueprint.config
    rounds = {name: plain(outcome.rounds[name]) for name in (*ROUND_COLUMNS, *run.probes)}
    models = by_device(config, "model")
    if isinstance(config.model, Named) and all(model is models[0] for model in models):
        models = [config.model] * len(models)
    devices = {
        "device": list(range(config.num_devices)),
        "model": list(map(label, models)),
        "samples": list(run.blueprint.sizes),
    }
    return Record(
        run=run.id,
        settings=run.settings,
        given=list(config.given),
        status=outcome.status,
        accuracy=rounds["accuracy"][-1],
        bill=bill(run.blueprint, outcome.rounds),
        rounds=rounds,
        fingerprint=run.fingerprint,
        environment=environment,
        devices=devices | {name: plain(values) for name, values in outcome.devices.items()},
        metrics=run.probes,
        labels=run.labels,
        own=run.own,
        notices=said,
        has_models=outcome.variables is not None,
    )


def _environment(hardware: Hardware) -> dict[str, str]:
    libraries = ("fdjax", "jax", "jaxlib", "flax", "optax", "numpy")
    return {
        "backend": hardware.local.platform,
        "hardware": f"{len(hardware.devices)} × {hardware.local.device_kind}",
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in libraries},
    }
