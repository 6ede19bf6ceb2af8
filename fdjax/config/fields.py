"""The dataclass with a field for each built-in setting. `fields.pyi` spells it out for editors."""

import dataclasses
from typing import Any

from fdjax.config.catalogue import SETTINGS


def _init(self: Any, **given: Any) -> None:
    self._fill(given)


Fields = dataclasses.make_dataclass(
    "Fields",
    [
        *((name, Any, declared.default) for name, declared in SETTINGS.items()),
        ("_own", dataclasses.InitVar, ()),  # so that `dataclasses.replace` passes it on
    ],
    namespace={"__init__": _init},
    init=False,
    repr=False,
    eq=False,
    frozen=True,
    kw_only=True,
)
