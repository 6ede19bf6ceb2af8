"""Named tuples that have gained fields since they were offered."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

Class = TypeVar("Class", bound=type)


def unpacks_as(length: int) -> Callable[[Class], Class]:
    """Let a NamedTuple unpack into its first fields alone. The later ones are read by name."""

    def change(cls: Any) -> Any:
        def whole(self: tuple[object, ...]) -> tuple[object, ...]:
            return tuple(tuple.__iter__(self))

        def by_name(self: tuple[object, ...]) -> dict[str, object]:
            return dict(zip(cls._fields, whole(self), strict=True))

        def flatten(self: tuple[object, ...]) -> tuple[list[tuple[Any, object]], None]:
            return [(jax.tree_util.GetAttrKey(n), x) for n, x in by_name(self).items()], None

        cls.__iter__ = lambda self: iter(whole(self)[:length])
        cls._make = classmethod(lambda kind, values: kind(*values))
        cls._replace = cls.__replace__ = lambda self, **changes: cls(**by_name(self) | changes)
        cls._asdict, cls.__getnewargs__ = by_name, whole
        jax.tree_util.register_pytree_with_keys(cls, flatten, lambda _, values: cls(*values))
        return cls

    return change
