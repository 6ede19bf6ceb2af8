"""The base of every part that lives inside the jitted step."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
from jaxtyping import PyTree

from fdjax.core.errors import InputError
from fdjax.core.run_info import Footprint, RunInfo
from fdjax.core.settings.declaring import INITIALISER
from fdjax.core.settings.tables import TABLES, Made

Kind = TypeVar("Kind")
Tree = TypeVar("Tree")


def static(**options: Any) -> Any:
    """Declare a field that fixes shapes or code paths. A new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


def state(initialiser: Callable[[Any], PyTree]) -> Any:
    """Declare a field that a part keeps between rounds. It is no setting.

    `initialiser(self)` gives its first value. After each round, a part with such a field is
    replaced by what its `after_round(outcome)` returns, if it has that method.

    >>> import fdjax, jax.numpy as jnp
    >>> class OldestFirst(fdjax.exchange.Scheduler):
    ...     age: jax.Array = fdjax.state(lambda self: jnp.zeros(self.num_devices))
    ...     def priority(self, channel, round_, key):
    ...         return self.age
    ...     def after_round(self, outcome):
    ...         return self.replace(age=jnp.where(outcome.heard, 0, self.age + 1))
    """
    if not callable(initialiser):
        raise InputError(
            "fdjax.state takes a function, as in fdjax.state(lambda self: jnp.zeros(3))."
        )
    return dataclasses.field(default=None, metadata={INITIALISER: initialiser})


def _register(cls: "type[Node]") -> None:
    """Make a dataclass a pytree whose structure includes its class.

    Under `register_dataclass`, two classes with like fields have equal structures, and now and
    then `jax.jit` runs the program of one for the other.
    """
    fields = [field for field in dataclasses.fields(cls) if field.init]  # type: ignore[arg-type]
    fixed = [field.name for field in fields if cls._is_static(field)]
    traced = [field.name for field in fields if field.name not in fixed]

    def flatten(node: Node) -> tuple[list[tuple[jax.tree_util.GetAttrKey, PyTree]], object]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in traced]
        return children, (cls, *(getattr(node, name) for name in fixed))

    def unflatten(statics: Any, children: Iterable[PyTree]) -> Node:
        return cls(**dict(zip(fixed + traced, (*statics[1:], *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
class Node:
    """A frozen dataclass and a pytree.

    Fields are traced unless they are `static`, so runs that differ only in them share one
    compiled program and stack into one batch.
    """

    fields_by_device: ClassVar[tuple[str, ...]] = ()  # those whose arrays have a row a device

    def __init_subclass__(cls) -> None:
        try:
            _register(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{cls.__name__} has a field that cannot be made ({error}). Give each a type, as "
                "in `weight: float = 0.5`. An array takes no default: give it as a setting, or "
                "declare it with fdjax.state."
            ) from error

    @classmethod
    def _is_static(cls, field: dataclasses.Field[object]) -> bool:
        """Text cannot be traced. The name of a part only stands for it."""
        table = TABLES.get(field.name)
        is_made = table is not None and table.base and table.made is Made.ON_DEMAND
        names_a_part = is_made and field.type not in (str, "str")
        is_text = (
            isinstance(field.default, str) or field.type in (str, "str")
        ) and not names_a_part
        return bool(field.metadata.get("static")) or is_text

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def check_run(self, run: RunInfo) -> None:
        """Raise an `InputError` if this part cannot work in the run. Nothing is compiled yet."""

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        """What the user should know, by topic. It is asked before the run, and again after it.

        An empty text says that another part's notice on that topic does not hold beside this one.
        """
        return {}

    def run_suspects(self, run: RunInfo) -> Sequence[str]:
        """What to change in this part, a sentence each. It is asked after a run that has failed."""
        return ()

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        """The most memory that it needs in a round beyond its state, by cause.

        A cause completes "This is because ...". Parts that give the same one mean the same arrays.
        """
        return {}

    def uncharged_items(self, run: RunInfo) -> set[str]:
        """What it makes known outside the channel, as phrases for the column `uncharged`."""
        return set()


class Absent(Node):
    """A part that does nothing. It is false, and its methods only hand on what they are given."""

    def __bool__(self) -> bool:
        return False


def parts_in(tree: object) -> Iterator[Node]:
    """Every part in a tree, and every part that those hold, in static fields too."""
    for part in nodes_in(tree, Node):
        yield part
        yield from parts_in(list(vars(part).values()))


def nodes_in(tree: object, kind: type[Kind]) -> list[Kind]:
    """The outermost parts of a tree that are of this kind."""
    nodes = jax.tree.leaves(tree, lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def map_nodes(kind: type[Kind], change: Callable[[Kind], object], tree: Tree) -> Tree:
    """The tree with each of those parts replaced."""

    def is_one(node: object) -> bool:
        return isinstance(node, kind)

    return jax.tree.map(lambda node: change(node) if is_one(node) else node, tree, is_leaf=is_one)
