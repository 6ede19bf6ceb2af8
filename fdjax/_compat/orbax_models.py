"""The arrays of models that fdjax 0.2 and 0.3 saved as an Orbax checkpoint.

They are read with TensorStore, which Orbax stores them with. Orbax itself takes a path for a
pattern. Under one with brackets, it never merged what the first process wrote, and cannot read it.
"""

from pathlib import Path

import numpy as np


def is_checkpoint(folder: Path) -> bool:
    """Whether Orbax wrote this folder."""
    return _store(folder) is not None


def read_arrays(folder: Path) -> dict[str, np.ndarray]:
    """Each array by its name."""
    import tensorstore

    place = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{_store(folder.resolve())}/"}}
    keys = tensorstore.KvStore.open(place).result().list().result()
    arrays = {}
    for name in {key.decode().partition("/")[0] for key in keys}:
        stored = tensorstore.open({"driver": "zarr", "kvstore": place, "path": name}, read=True)
        arrays[name] = stored.result().read().result()
    return arrays


def _store(folder: Path) -> Path | None:
    places = folder, folder / "ocdbt.process_0"
    return next((place for place in places if (place / "manifest.ocdbt").is_file()), None)
