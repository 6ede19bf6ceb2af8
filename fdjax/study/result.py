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

from fdjax.config.catalogue import SETTINGS, own_settings, read
from fdjax.config.settings import Config
from fdjax.core import InputError
from fdjax.core.forks import refuse_after_fork
from fdjax.core.settings.naming import Named
from fdjax.core.shared_gpu import gpu_failures_explained
from fdjax.data.preparation import Preparation
from fdjax.kernels import choice
from fdjax.models import variables as saving
from fdjax.models.binding import Task
from fdjax.models.network import Network
from fdjax.models.start import Start
from fdjax.models.variables import Variables, by_path
from fdjax.runtime import kernel_choice
from fdjax.simulation.accounting import origin_of
from fdjax.simulation.blueprint import Blueprint
from fdjax.simulation.builder import build_network
from fdjax.simulation.dealing import task_of
from fdjax.simulation.filling import Filler
from fdjax.study import store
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
    accuracy: float  # from 0 to 1, the mean over devices; NaN if the run diverged
    status: str  # ok or diverged
    rounds: pd.DataFrame = dataclasses.field(repr=False, compare=False)  # as in rounds.csv
    devices: pd.DataFrame = _detail()  # a row a device: model, samples, accuracy and each metric
    metrics: Mapping[str, float] = _detail()  # each metric's mean over the devices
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
        """One device's logits for inputs as you hold them. They are prepared as its data were.

        `kernels` is auto, native or xla. By default, a run that XLA computed predicts with XLA.
        """
        refuse_after_fork()
        with _computing_with(self._kernels if kernels is None else kernels):
            return self._logits(inputs, device)

    def _logits(self, inputs: ArrayLike, device: int) -> Float[np.ndarray, "count classes"]:
        count = len(self.variables)
        if not isinstance(device, int | np.integer) or not 0 <= device < count:
            raise InputError(f"device cannot be {device!r}. Give a number from 0 to {count - 1}.")
        preparation, classes = (
            Preparation(**self.variables.about["preparation"]),
            len(self.class_names),
        )
        if not len(features := preparation.apply(inputs)):
            return np.zeros((0, classes), np.float32)
        models = SETTINGS["model"].kind.entries(self.config.model)
        task = Task(preparation.shape, classes, self.variables.about.get("vocabulary"))
        network = build_network(Filler(self.config), models[device % len(models)], task)
        if network.integers or getattr(network.module, "takes_tokens", False):
            _check_tokens(features, task.vocabulary or 0)
        own = Start([by_path(self.variables[device])], "")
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
        "preparation": dataclasses.asdict(Preparation.of(run.dataset)),
        "vocabulary": task_of(run.dataset).vocabulary,
        "origin": origin_of(run, record.accuracy),
    }


def stored_result(directory: Path, record: Record, objects: Mapping[str, object]) -> Result:
    """A stored run, with its models if they were saved."""
    folder = store.models_folder(directory, record.run)
    variables, about = (
        saving.load(folder) if record.has_models and folder.is_dir() else (None, None)
    )
    return Result.of(stored_config(record, objects), record, variables, about)


def stored_config(record: Record, objects: Mapping[str, Any]) -> Config:
    """A stored run's Config. `objects` stand in for those that the folder only names."""
    given = {
        name: value for name in record.given if (value := record.settings.get(name)) is not None
    }
    ours = {name for name in SETTINGS if not record.is_own(name)}
    settings: dict[str, Any] = {name: _revived(name, given[name]) for name in given if name in ours}
    settings |= {name: read(name, value) for name, value in objects.items() if name in ours}
    for table, value in list(settings.items()) if given.keys() - ours else ():
        with contextlib.suppress(InputError):  # its file is elsewhere
            settings |= {
                name: given[name] for name in own_settings({table: value}) if name in given
            }
    return Config(**settings | dict(objects))


def _revived(name: str, text: str) -> object:
    def missing(*_: object, **__: object) -> NoReturn:
        raise InputError(
            f"{name} was the Python object {text}, which the folder only names. "
            f"Give it again, as in fdjax.load_result(folder, run, {name}=...)."
        )

    try:
        return read(name, text)
    except InputError:
        return Named(text, (missing, missing) if name == "link" else missing)


_predict = jax.jit(Network.predict, static_argnums=0)
