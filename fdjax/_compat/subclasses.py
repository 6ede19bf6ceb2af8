"""What a user's subclass relied on before parts declared what they do.

fdjax 0.3 looked at which methods a class overrode, and took the cautious view of each. A class that
overrides one, and declares nothing, still gets that view: importing this module puts a guard on
each built-in declaration.
"""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax

from fdjax.coding.projection import Projection
from fdjax.config import catalogue  # noqa: F401 (it loads every built-in part)
from fdjax.core.parts import Payload
from fdjax.exchange.aggregation import Aggregator
from fdjax.exchange.attacks import Attack
from fdjax.exchange.scheduling import Scheduler
from fdjax.exchange.sending import NoStep, SenderStep
from fdjax.links.analog import Analog
from fdjax.links.base import Link
from fdjax.links.digital import Digital
from fdjax.links.ideal import Ideal
from fdjax.protocols.averaging import Averaging
from fdjax.protocols.base import Protocol
from fdjax.radio.band import Beamformer
from fdjax.radio.fading import Fading
from fdjax.radio.power import PowerControl
from fdjax.radio.scaling import Scaling


class Rule(NamedTuple):
    """A subclass that overrides one of the `methods` has this `value`, unless it says."""

    bases: list[type]
    methods: str
    value: object


_RULES = {
    "accepts_padding": Rule(
        [Protocol], "prepare offline_upload train local_phase order table holds row_counts", False
    ),
    "moves_only_by_reply": Rule([Protocol], "train absorb", False),
    "only_teaches": Rule([Protocol], "absorb", False),
    "sends_frozen_weights": Rule([Protocol], "train absorb", True),
    "shares_examples_offline": Rule([Protocol], "prepare offline_upload", True),
    "prepares_at_once": Rule([Protocol], "prepare", True),
    "rows_follow_labels": Rule([Protocol], "holds", True),
    "counts_follow_labels": Rule([Protocol], "row_counts", True),
    "reads_holds": Rule([Averaging], "included", True),
    "selects_by_payload": Rule([SenderStep], "select", True),
    "forges": Rule([Attack], "forge", True),
    "relabels": Rule([Attack], "relabel", True),
    "wideband": Rule([Analog, Digital, Ideal], "uplink downlink", False),
    "may_be_compacted": Rule(
        [Link, PowerControl, Scaling, Beamformer, SenderStep, Aggregator, Averaging],
        "uplink compress poll amplitudes across assumed scale superpose select combine included "
        "arrived",
        False,
    ),
    "gives_one_copy": Rule([Link], "downlink", False),
    "sends_all": Rule([Analog], "uplink encode", False),
    "silences_no_one": Rule([PowerControl], "amplitudes across", False),
    "calls_by_number": Rule([Scheduler], "priority schedule", False),
    "reads_gains": Rule([PowerControl], "amplitudes across", True),
    "is_plain_gaussian": Rule([Projection], "drawn drawn_from apply transpose norm_bound", False),
    "same_for_all_devices": Rule([Fading], "draw advance", False),
    "known_gaussian_sight": Rule([Fading], "draw advance line_of_sight mean_power", None),
}


# For these, a method that is one of fdjax's under a wrapper or another name is no override.
_BY_FUNCTION = ("sends_frozen_weights", "shares_examples_offline")


class _Declared(NamedTuple):
    """A built-in class's declaration, which does not hold for a subclass that breaks its rule."""

    name: str
    value: Any

    def __get__(self, part: object, cls: type) -> object:
        if _override(cls, self.name):
            return _RULES[self.name].value
        return self.value.__get__(part, cls) if isinstance(self.value, property) else self.value


def _is_ours(thing: object) -> bool:
    return getattr(thing, "__module__", "").startswith("fdjax.")


def _override(cls: type, name: str) -> str:
    """The first of a rule's methods that a user has written for this class."""
    written = {key for each in cls.__mro__ if not _is_ours(each) for key in vars(each)}
    found = [method for method in _RULES[name].methods.split() if method in written]
    return next((m for m in found if name not in _BY_FUNCTION or not _is_ours(getattr(cls, m))), "")


def _guard(cls: type[object], name: str) -> None:
    if name in vars(cls) and not isinstance(vars(cls)[name], _Declared):
        setattr(cls, name, _Declared(name, vars(cls)[name]))
    for subclass in filter(_is_ours, cls.__subclasses__()):
        _guard(subclass, name)


for _name, _rule in _RULES.items():
    for _base in _rule.bases:
        _guard(_base, _name)


def assumed(part: object) -> Iterator[tuple[str, str]]:
    """Each declaration that a part has left to its rule, with why, and what it could say."""
    for name, rule in () if _is_ours(type(part)) else _RULES.items():
        is_unsaid = isinstance(inspect.getattr_static(part, name, None), _Declared)
        if is_unsaid and (method := _override(type(part), name)):
            why = f"{type(part).__name__} has its own `{method}`"
            yield name, f"{why}. Declare `{name} = {not rule.value}` if that holds for it."


def as_built(part: object) -> object:
    """The bare `SenderStep` stood for having no step."""
    return NoStep() if type(part) is SenderStep else part


def as_released(offered: Mapping[str, object]) -> dict[str, object]:
    """What a user's component is offered. It knows two kinds of payload, and `values` as logits."""

    def is_payload(node: object) -> bool:
        return isinstance(node, Payload)

    def renamed(node: Any) -> object:
        return node._replace(kind="logits") if is_payload(node) and node.kind == "values" else node

    return jax.tree.map(renamed, dict(offered), is_leaf=is_payload)
