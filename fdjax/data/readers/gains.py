"""Measured channel gains, from a NumPy or MATLAB file. Nothing in it is unpickled."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Complex, Shaped

from fdjax.core import InputError
from fdjax.core.files import user_path
from fdjax.data.inputs import shape_text
from fdjax.data.readers.files import check_size, reading
from fdjax.data.readers.matlab import read_variables

_LARGEST_GAIN = 1e6


def read_gains(name: str, rounds: int, devices: int) -> Complex[np.ndarray, "2 rows devices"]:
    """Gains by direction, round and device. One row stands for every round.

    The file has a row a round and a column a device: one such table for both directions, or two.
    """
    try:
        path = user_path(name)
        if not path.is_file():
            raise FileNotFoundError("there is no such file")
        tables = _from_npy(path) if path.suffix.lower() == ".npy" else _from_mat(path)
    except (OSError, RuntimeError) as error:  # RuntimeError: ~name, where name is no user
        raise InputError(
            f"fading {name!r} cannot be read ({error}). Check the path and its permissions."
        ) from error
    if len(tables) == 1 and tables[0].ndim == 3 and len(tables[0]) == 2:
        tables = list(tables[0])
    ways = [""] if len(tables) == 1 else [" of the uplink", " of the downlink"]
    checked = [_checked(*each, path, rounds, devices) for each in zip(tables, ways, strict=True)]
    return np.stack(np.broadcast_arrays(checked[0], checked[-1]))


def _from_npy(path: Path) -> list[Shaped[np.ndarray, "..."]]:
    check_size(path, path.stat().st_size)
    with reading(path, "a .npy file of plain numbers", "Save it again with numpy.save."):
        return [np.lib.format.open_memmap(path, mode="r")]


def _from_mat(path: Path) -> list[Shaped[np.ndarray, "..."]]:
    def choose(names: Collection[str]) -> list[list[str]]:
        spelt = {name.lower(): name for name in names}
        structs = {name[: name.rfind(".") + 1] for name in spelt}
        pairs = [each for each in structs if {f"{each}up", f"{each}down"} <= set(spelt)]
        if "" in pairs or len(pairs) == 1:
            return [[spelt[f"{min(pairs)}up"], spelt[f"{min(pairs)}down"]]]
        if len(names) != 1:
            raise InputError(
                f"{path}: holds {', '.join(names) or 'nothing'}, so it is not clear which are the "
                "gains. Save one variable, or two that are called up and down."
            )
        return [list(names)]

    return [array for _, array in read_variables(path, choose)[0]]


def _checked(
    table: Shaped[np.ndarray, "..."], way: str, path: Path, rounds: int, devices: int
) -> Complex[np.ndarray, "rows devices"]:
    if table.dtype.kind not in "iufc":
        raise InputError(f"{path}: holds {table.dtype} values. Save real or complex numbers.")
    if devices == 1 and table.ndim and table.shape[:-1] in ((), (1,)):
        table = table.reshape(-1, 1)
    elif table.shape in ((devices,), (devices, 1)):
        table = table.reshape(1, devices)
    if (
        table.ndim != 2
        or table.shape[1] != devices
        or not (len(table) == 1 or len(table) >= rounds)
    ):
        raise InputError(
            f"{path}: the gains{way} are {shape_text(table.shape) or 'one number'}, with "
            f"rounds={rounds} and num_devices={devices}. Give a column a device, and one row or at "
            "least a row a round. For two directions, stack two such tables along a first axis."
        )
    # Widened, because in half precision the limit itself is infinite.
    table = np.array(table[:rounds], np.promote_types(table.dtype, np.float64))
    wrong = ~(np.abs(table) <= _LARGEST_GAIN)
    if table.dtype.kind != "c":
        wrong |= table < 0
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{path}: row {row + 1}, column {column + 1}{way} is {table[row, column]:g}. Give "
            f"complex gains or their magnitudes, up to {_LARGEST_GAIN:g}, and not in dB."
        )
    return table.astype(np.complex64)
