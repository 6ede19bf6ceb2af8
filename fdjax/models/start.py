"""The `start` setting: Flax variables for the devices to begin from."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdjax.core import InputError
from fdjax.core.files import user_path
from fdjax.core.settings.kinds import Kind
from fdjax.core.settings.naming import PerDevice, unnamed
from fdjax.models import variables
from fdjax.models.variables import T, Variables, by_path, shaped_like

Arrays = dict[tuple[str, ...], np.ndarray]


class Origin(NamedTuple):
    """The run that made some models, with those that it went on from."""

    seeds: Sequence[int]
    spent: float | None  # μ² of all their privacy noise; None if one of them had no guarantee
    dealt: str  # if they had: a checksum of which device held which examples
    are_local: bool  # whether a model has learnt from its device's data other than by the replies
    accuracy: float | None
    data: str  # its checksum
    about: Mapping[str, Any]  # its classes, and how its inputs were prepared
    owners: Sequence[int]  # the device that each entry of the start was on

    @classmethod
    def of(cls, known: Sequence[tuple[Any, int]]) -> "Origin | None":
        """From what is known of each model. Of a mix, or fdjax 0.3's, only that runs made them."""
        abouts, owners = zip(*known, strict=True)
        if (about := next(filter(None, abouts), None)) is None:
            return None
        if "origin" not in about or any(each != about for each in abouts):
            return cls((), None, "", True, None, "", about, owners)
        return cls(**about["origin"], about=about, owners=owners)


@dataclasses.dataclass(frozen=True)
class Start:
    """A copy of some variables. Device k gets entry k mod n."""

    entries: Sequence[Arrays] = dataclasses.field(compare=False, repr=False)
    checksum: str
    origin: Origin | None = dataclasses.field(default=None, hash=False, repr=False)

    @classmethod
    def of(cls, entries: Sequence[object]) -> "Start":
        """From each entry's Flax variables."""
        digest, copies, known = hashlib.sha256(), [], []
        for entry in (
            entries[:1] if isinstance(entries, Variables) and entries.are_alike else entries
        ):
            if not isinstance(entry, Mapping) or "params" not in entry:
                raise InputError(
                    "start needs Flax variables, as module.init returns them: a dict with the key "
                    '"params". For weights alone, give {"params": weights}.'
                )
            copies.append({path: np.array(array) for path, array in sorted(by_path(entry).items())})
            if not copies[-1]:
                raise InputError("start holds no array. Give some weights, or leave it out.")
            for path, array in copies[-1].items():
                if array.dtype.kind in "OUS" or not np.isfinite(array).all():
                    raise InputError(
                        f"start holds something other than finite numbers in {'/'.join(path)}. "
                        "Give the variables of a run that did not diverge."
                    )
                digest.update(repr((path, array.shape, array.dtype.name)).encode())
                digest.update(array.tobytes())
            known.append(variables.known_of(entry))
        return cls(copies, digest.hexdigest(), Origin.of(known))

    @functools.cached_property
    def spread(self) -> float:
        """The weights' distance from the devices' mean, over their size. 0 for unlike models."""
        paths = [path for path in self.entries[0] if path[0] == "params"]
        shapes = {tuple(np.shape(entry.get(path, ())) for path in paths) for entry in self.entries}
        if len(self.entries) == 1 or len(shapes) > 1:
            return 0.0
        stacks = (np.stack([entry[path] for entry in self.entries]) + 0j for path in paths)
        apart, size = np.sum([(x.var(0).sum(), (abs(x) ** 2).mean(0).sum()) for x in stacks], 0)
        return float(np.sqrt(apart / size)) if size else 0.0

    def lacking(self, device: int, template: object) -> list[str]:
        """The paths in a model's variables that this device's start does not cover."""
        arrays = self._of(device, needed := by_path(template))
        return [
            "/".join(path) for path, x in needed.items() if path not in arrays and x is not None
        ]

    def _of(self, device: int, needed: Container[tuple[str, ...]]) -> Arrays:
        """Flax keeps a kind of `nnx.Param` in a collection of its own, and fdjax among `params`."""
        return {
            moved if path not in needed and (moved := ("params", *path[1:])) in needed else path: x
            for path, x in self.entries[device % len(self.entries)].items()
        }

    def for_device(self, device: int, template: T, role: str = "start") -> T:
        """The template with one device's arrays in it, which must have its names and shapes."""
        arrays = self._of(device, needed := by_path(template))
        for path, array in arrays.items():
            if path not in needed or array.shape != needed[path].shape:
                needs = f"shape {needed[path].shape}" if path in needed else "nothing"
                raise InputError(
                    f"{role} has shape {array.shape} at {'/'.join(path)}, where device {device}'s "
                    f"model has {needs}. Give variables of the same model, for inputs and classes "
                    "like these, or leave that array out."
                )
        given = {
            path: array.astype(needed[path].dtype, copy=False) for path, array in arrays.items()
        }
        return shaped_like(template, needed | given)


def is_start(value: object) -> bool:
    """Whether a collection is one value of `start`, and not several to sweep or to name."""
    if isinstance(value, Mapping):
        return "params" in value or not all(map(_can_start, value.values()))
    return isinstance(value, Variables)


def loaded(start: Any) -> Start | None:
    """The variables that the setting holds, or that its path leads to."""
    if not isinstance(start := unnamed(start), str):
        return start
    path = user_path(start)
    saved = [each for each in path.glob("models/r*") if each.name.isalnum()]
    for folder in (path.parent / "models" / path.name, *([path] * (path.parent.name == "models"))):
        saved = [folder] if folder.is_dir() else saved
    if len(saved) != 1:
        found = f"the models of {len(saved)} runs" if saved else "no saved models"
        raise InputError(
            f"start is {start}, which has {found}. Give FOLDER/RUN, where FOLDER is the `out` of a "
            "sweep with save_models, and RUN is an id from its results.csv."
        )
    return _from_disk(saved[0].resolve(), saved[0].stat().st_mtime_ns)


@functools.lru_cache(maxsize=4)
def _from_disk(folder: Path, _changed_at: int) -> Start:
    models, about = variables.load(folder)
    models.about = about
    return Start.of(models)


def _can_start(value: object) -> bool:
    return not hasattr(value, "shape") and (not isinstance(value, Mapping) or "params" in value)


def _read(value: Any) -> object:
    if value is None or isinstance(value, Start) or value is not unnamed(value):
        return value
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return None if os.fspath(value).strip().lower() == "random" else os.fspath(value)
    if hasattr(type(value), "predict") and hasattr(type(value), "variables"):  # a Result
        value = value.variables
    if isinstance(value, Mapping):
        return Start.of([value])
    if isinstance(value, PerDevice | Variables | list | tuple) and value:
        return Start.of(value.entries if isinstance(value, PerDevice) else value)
    raise ValueError(value)


STARTS = Kind("Flax variables, a Result, a saved run as FOLDER/RUN, or 'random'", _read, "random")
