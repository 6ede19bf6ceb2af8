"""The outcome of one run, fresh or from a folder, with its trained models."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn, Self, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from fdjax.config.catalogue import SETTINGS, own_settings, read, refuse_unknown, users_parts
from fdjax.config.settings import Config
from fdjax.core import InputError, kinds
from fdjax.core.forks import refuse_after_fork
from fdjax.core.settings.arrays import unpacked
from fdjax.core.settings.naming import Named, is_gains_file, label
from fdjax.core.shared_gpu import gpu_failures_explained
from fdjax.data.preparation import Preparation
from fdjax.kernels import choice
from fdjax.models import variables as saving
from fdjax.models.binding import Dimensions
from fdjax.models.network import Network
from fdjax.models.start import Start
from fdjax.models.variables import Variables, by_path
from fdjax.runtime import kernel_choice
from fdjax.simulation.accounting import origin_of
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.dealing import dimensions_of
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.learning import build_network
from fdjax.study import kept, store
from fdjax.study.records import Record, devices_table, rounds_table


def _detail(default: object = None) -> Any:
    return dataclasses.field(default=default, repr=False, compare=False)


@dataclasses.dataclass(frozen=True)
class Result:
    """The outcome of one run.

    >>> import fdjax
    >>> result = fdjax.run(fdjax.Config(protocol="FD", model="mlp+linear", rounds=1))
    >>> result.devices.model[:3].tolist()
    ['mlp', 'linear', 'mlp']
    >>> result.predict(fdjax.data.load("mnist-10k").test_inputs[:5], device=1).shape
    (5, 10)
    """

    config: Config
    accuracy: float  # from 0 to 1, the mean over devices; NaN if it diverged, or has none
    status: str  # ok or diverged
    rounds: pd.DataFrame = dataclasses.field(repr=False, compare=False)  # as in rounds.csv
    devices: pd.DataFrame = _detail()  # a row a device: model, samples, accuracy and each metric
    metrics: Mapping[str, float] = _detail()  # each other score, such as mse
    notices: tuple[str, ...] = _detail(())
    _variables: Variables | None = _detail()
    _kernels: str = _detail("auto")  # for `predict`
    epsilon: float | None = _detail()  # at `privacy_delta`; None if there is no guarantee

    @classmethod
    def of(cls, config: Config, record: Record, variables: Variables | None, about: object) -> Self:
        """The result that a record describes."""
        rounds = rounds_table([record])
        if variables is not None:
            variables.about = about
        return cls(
            config,
            math.nan if record.accuracy is None else record.accuracy,
            record.status,
            rounds,
            devices_table([record]).drop(columns="run"),
            {name: float(rounds[name].iloc[-1]) for name in record.metrics},
            tuple(record.notices.values()),
            variables,
            "xla" if kernel_choice.from_record(record.environment) == "xla" else "auto",
            cast(float | None, record.bill.get("epsilon")),
        )

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """fdjax 0.3 pickled what is kept with the models beside them."""
        if (about := fields.pop("_about", None)) and fields["_variables"] is not None:
            fields["_variables"].about = about
        vars(self).update(fields)

    @property
    def variables(self) -> Variables:
        """Entry k is device k's Flax variables after the last round, for `module.apply`."""
        if self._variables is None:
            raise InputError("This run's models were not saved. Sweep again with save_models.")
        return self._variables

    @property
    def class_names(self) -> tuple[str, ...]:
        """The class that each logit stands for."""
        return tuple(self.variables.about["class_names"])

    @gpu_failures_explained()
    def predict(
        self, inputs: ArrayLike, device: int = 0, *, kernels: str | None = None
    ) -> Float[np.ndarray, "count classes"]:
        """One device's logits or outputs for raw inputs, which are prepared as its data were.

        `kernels` is auto, native or xla. By default, a run that XLA computed predicts with XLA.
        """
        refuse_after_fork()
        with _computing_with(self._kernels if kernels is None else kernels):
            return self._logits(inputs, device)

    def _logits(self, inputs: ArrayLike, device: int) -> Float[np.ndarray, "count classes"]:
        count = len(self.variables)
        if not isinstance(device, int | np.integer) or not 0 <= device < count:
            raise InputError(f"device cannot be {device!r}. Give a number from 0 to {count - 1}.")
        about = self.variables.about
        preparation = Preparation(**about["preparation"])
        classes = about.get("outputs", len(self.class_names))
        if not len(features := preparation.apply(inputs)):
            return np.zeros((0, classes), np.float32)
        models = SETTINGS["model"].kind.entries(self.config.model)
        given = Dimensions(preparation.shape, classes, about.get("vocabulary"))
        network = build_network(Filler(self.config), models[device % len(models)], given)
        if network.integers or getattr(network.module, "takes_tokens", False):
            _check_tokens(features, given.vocabulary or 0)
        own = Start([by_path(self.variables[device])], "")
        if lacking := own.lacking(device, network.variables):
            raise InputError(f"The trained model has no {lacking[0]}. Give the same model.")
        stats = own.for_device(device, network.variables, role="The trained model")
        return np.asarray(_predict(network, stats.pop("params"), stats, features))


@contextlib.contextmanager
def _computing_with(kernels: str) -> Iterator[None]:
    """On JAX's default device, or for `native` on the CPU. Other hosts take no part."""
    asked = kernel_choice.read_kernels(kernels)
    platform = "cpu" if asked == "native" else jax.default_backend()
    fastest = kernel_choice.usable(asked, platform)[0]
    if cause := kernel_choice.shortfall(asked, platform, fastest):
        kernel_choice.mention_missing(cause)
    with contextlib.ExitStack() as contexts:
        contexts.enter_context(choice.using(fastest))
        if platform != jax.default_backend():
            contexts.enter_context(jax.default_device(jax.local_devices(backend=platform)[0]))
        yield


def _check_tokens(features: np.ndarray, vocabulary: int) -> None:
    if (features != np.clip(np.rint(features), 0, vocabulary - 1)).any():
        raise InputError(f"inputs: this model takes tokens. Give whole numbers below {vocabulary}.")


def about_models(run: Blueprint, record: Record) -> dict[str, object]:
    """What is kept with a run's models, for predicting and for a run that starts from them."""
    return {
        "class_names": run.dataset.class_names,
        "outputs": run.parts.cohorts[0].network.num_classes,
        "preparation": dataclasses.asdict(Preparation.of(run.dataset)),
        "vocabulary": dimensions_of(run.dataset).vocabulary,
        "origin": origin_of(run, record.accuracy),
    }


def stored_result(directory: Path, record: Record, objects: Mapping[str, object]) -> Result:
    """A stored run, with its models if they were saved."""
    folder = store.models_folder(directory, record.run)
    variables, about = (
        saving.load(folder) if record.has_models and folder.is_dir() else (None, None)
    )
    return Result.of(_whole_config(directory, record, objects), record, variables, about)


def stored_config(record: Record, objects: Mapping[str, Any]) -> Config:
    """A stored run's built-in settings, in which users' components refuse to be run.

    `objects` stand in for the stored values.
    """
    return Config(**{n: _inert(n, v) for n, v in _built_in(record, objects).items()})


def _whole_config(directory: Path, record: Record, objects: Mapping[str, Any]) -> Config:
    """The same with its components and their fields, which `Config` would import to check."""
    theirs = [n for n in record.given if record.is_own(n) and record.settings.get(n) is not None]
    given = {n: read(n, v) for n, v in objects.items() if n in SETTINGS and not record.is_own(n)}
    for name in record.kept.keys() & {"start", "topology"} - {*given, *theirs, *record.metrics}:
        stored = kept.as_data(directory, record.settings[name], record.kept[name])
        given[name] = _revived(name, stored)
    fields = {n: v for n, v in objects.items() if n not in given}
    if fields.keys() - record.settings.keys():
        refuse_unknown(fields, {*record.settings, *own_settings(given)})
    own = {
        name: kept.as_data(directory, record.settings[name], record.kept.get(name, {}))
        for name in theirs
        if name not in fields
    } | {name: kinds.anything().read(value) for name, value in fields.items()}
    config, ours = stored_config(record, given), _built_in(record, given)
    vars(config).update(
        ours | {name: unpacked(value) for name, value in own.items()},
        _given=(*ours, *own),
        _own=tuple(sorted(own.items())),
    )
    return config


def _built_in(record: Record, objects: Mapping[str, Any]) -> dict[str, Any]:
    names = [n for n in record.given if not record.is_own(n) and record.settings.get(n) is not None]
    return {name: _revived(name, record.settings[name]) for name in names} | dict(objects)


def _inert(name: str, value: object) -> Any:
    if not any(not is_gains_file(part) for _, part in users_parts({name: value})):
        return value
    return _refusing(
        name,
        label(value),
        f"{name} is {label(value)}, and code that a folder names is never run to read it. If you "
        "trust it, go on in Python from fdjax.load_result(folder, run).config.",
    )


def _revived(name: str, text: Any) -> object:
    try:
        return read(name, text)
    except InputError:
        return _refusing(
            name,
            text,
            f"{name} was the Python object {text}, which the folder only names. "
            f"Give it again, as in fdjax.load_result(folder, run, {name}=...).",
        )


def _refusing(name: str, text: str, message: str) -> Named:
    def missing(*_: object, **__: object) -> NoReturn:
        raise InputError(message)

    return Named(text, (missing, missing) if name == "link" else missing)


_predict = jax.jit(Network.predict, static_argnums=0)
