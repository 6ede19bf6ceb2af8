"""What models are told of a data set."""

import weakref

import numpy as np

from fdjax.data.dataset import Dataset
from fdjax.models.binding import Task


def task_of(dataset: Dataset) -> Task:
    """The shape of its examples, its classes and, if its inputs may be tokens, their number."""
    if dataset not in _tasks:
        _tasks[dataset] = _task(dataset)
    return _tasks[dataset]


_tasks: "weakref.WeakKeyDictionary[Dataset, Task]" = weakref.WeakKeyDictionary()


def _task(dataset: Dataset) -> Task:
    vocabulary = None
    if dataset.is_whole:
        both = (dataset.train_inputs, dataset.test_inputs)
        extremes = dataset.features(
            np.stack([f(x, axis=0) for x in both for f in (np.min, np.max)])
        )
        vocabulary = (
            int(extremes.max()) + 1 if 0 <= extremes.min() <= extremes.max() < 2**24 else None
        )
    return Task(dataset.train_inputs.shape[1:], dataset.num_classes, vocabulary)
