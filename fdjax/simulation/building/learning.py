"""The builder's first half: the task, the models, and how devices train."""

from collections.abc import Sequence

from fdjax.config.settings import Config, resolve
from fdjax.core.parts import InputError, label
from fdjax.core.settings.arrays import unpacked
from fdjax.core.settings.declaring import parameters
from fdjax.core.settings.tables import is_built_in
from fdjax.data.dataset import Dataset
from fdjax.models.binding import Dimensions, bind, is_module
from fdjax.models.freezing import with_trainable
from fdjax.models.network import Network
from fdjax.models.nnx_bridge import from_class
from fdjax.simulation.building.dealing import by_device, dimensions_of
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.cohorts import Workload
from fdjax.tasks import Task
from fdjax.training.augmenting import check_augment
from fdjax.training.learner import Learner
from fdjax.training.losses import check_loss
from fdjax.training.tuning import Tuning


def workload(config: Config, sizes: Sequence[int]) -> Workload:
    """Each device's steps and batch, from `local_steps` or `local_epochs`."""
    batch = None if config.batch_size == "all" else config.batch_size
    if resolve(config)["local_epochs"] is None:
        return Workload(by_device(config, "local_steps"), batch, has_epochs=batch is None)
    if "local_steps" in Filler(config).given:
        raise InputError(
            "local_steps and local_epochs both say how long a device trains. Give one of them."
        )
    each = zip(by_device(config, "local_epochs"), sizes, strict=True)
    return Workload([epochs * -(-size // (batch or size)) for epochs, size in each], batch, True)


def build_networks(filler: Filler, task: Task, dataset: Dataset) -> Sequence[Network]:
    """Each device's. Devices with the same model have the very same Network."""
    shapes = dimensions_of(dataset)._replace(num_classes=task.num_outputs(dataset.num_outputs))
    choices = by_device(filler.config, "model")
    distinct = {id(choice): choice for choice in choices}
    built = [build_network(filler, choice, shapes) for choice in distinct.values()]
    by_id = dict(zip(distinct, with_trainable(built, filler.settings["trainable"]), strict=True))
    return [by_id[id(choice)] for choice in choices]


def build_network(filler: Filler, choice: object, shapes: Dimensions) -> Network:
    """A model for some data. A module is built already, and an NNX class gets its `rngs` later."""
    if not is_module(model := filler.chosen("model", choice)):
        if "rngs" in parameters(model):
            given = filler.keywords(model, "model", shapes.context)
            return bind(from_class(model, {n: unpacked(v) for n, v in given.items()}), shapes)
        model = filler.call(model, "model", **shapes.context)
    return bind(model, shapes)


def build_task(filler: Filler) -> Task:
    """The task, which needs a score."""
    task = filler.part("task")
    names, functions = zip(*task.scores.items(), strict=True) if task.scores else ((), ())
    if not (names and all(map(callable, functions)) and all(isinstance(n, str) for n in names)):
        raise InputError(
            f"task {label(filler.settings['task'])} has the scores {task.scores!r:.80}. Give it "
            '`scores = {"name": function(outputs, labels)}`, with at least one.'
        )
    return task


def build_learner(filler: Filler, task: Task, network: Network, width: int) -> Learner:
    """The run's learner. Each cohort's differs from it in the network, the steps and the batch."""
    settings, learner = filler.settings, filler.call(Learner, network=network)
    if not callable(learner.optimizer) and "learning_rate" in filler.config.given:
        raise InputError(
            "optimizer is already built, so learning_rate would have no effect. Leave it out, or "
            "give a function of the step size, such as functools.partial(optax.sgd, momentum=0.9)."
        )
    if not task.has_classes and is_built_in("loss", filler.given.get("loss")):
        raise InputError(
            f"loss={settings['loss']} needs classes, and task {label(settings['task'])} has none. "
            "Leave loss out, or give a function of the outputs and the real targets."
        )
    if not (is_built_in("loss", settings["loss"]) and is_built_in("task", settings["task"])):
        check_loss(task, learner.loss, network.num_classes, width)
    if settings["augment"] != "none":
        check_augment(learner.augment, network.input_shape)
    tuning = filler.call(Tuning).fitted(learner.optimizer)
    own_width = None if width == network.num_classes else width
    return learner.replace(task=task, tuning=tuning, width=own_width)
