"""Every setting, collected from the components that declare them."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fdjax._compat import names
from fdjax.config.general import General
from fdjax.core import InputError
from fdjax.core.settings.declaring import DATA, LEARNING, RADIO, Setting, parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import Named, is_gains_file, unnamed
from fdjax.core.settings.tables import TABLES, is_built_in
from fdjax.data.reading import load_dataset
from fdjax.exchange.control import controlling
from fdjax.exchange.receiver import receiver
from fdjax.exchange.senders import senders
from fdjax.exchange.timing import timing
from fdjax.models.binding import is_module
from fdjax.protocols.base import Protocol
from fdjax.radio.cell import cell
from fdjax.radio.propagation import radio
from fdjax.topology.settings import topology
from fdjax.training.learner import Learner
from fdjax.training.tuning import Tuning

# What every run is built from, with the group of its settings.
_ROOTS = (
    (General, LEARNING),
    (Learner, LEARNING),
    (Tuning, LEARNING),
    (Protocol, LEARNING),
    (load_dataset, DATA),
    (radio, RADIO),
    (cell, RADIO),
    (timing, RADIO),
    (controlling, RADIO),
    (topology, RADIO),
    (senders, RADIO),
    (receiver, RADIO),
)

# Any other name can be that of a user's field or metric, which then keeps it.
RELEASED, RELEASED_MEASURES, RESERVED = names.SETTINGS, names.MEASURES, names.RESERVED
LATER_COLUMNS = names.LATER_COLUMNS

SETTINGS: dict[str, Setting] = {}
OWNERS: dict[str, list[tuple[str, str]]] = {}  # the (table, choice) pairs that declare a setting

_SHORT = reprlib.Repr()
_SHORT.maxstring = 200


def _collect(factory: object, group: str, owner: tuple[str, str] | None = None) -> None:
    for name, declared in parameters(factory).items():
        if not (declared.ours and declared.explicit) or (name in SETTINGS and name not in OWNERS):
            continue
        if SETTINGS.get(name, declared).help != declared.help:
            raise TypeError(f"Two components declare {name}. Let one inherit it, or ask for it.")
        SETTINGS.setdefault(name, declared._replace(group=declared.group or group))
        if owner:
            OWNERS.setdefault(name, []).append(owner)


for _root, _group in _ROOTS:
    _collect(_root, _group)
for _table in TABLES:
    for _choice in TABLES[_table].parts:
        _collect(find(_table, _choice), str(SETTINGS[_table].group), (_table, _choice))


def users_parts(settings: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """The (table, component) pairs among these settings that are not built in, without names.

    The name of a table that is newer than fdjax 0.3 may be that of a user's field.
    """
    for table in TABLES:
        if (value := settings.get(table)) is None or _is_ours(table, value):
            continue
        if table not in RELEASED:
            if table in own_settings({name: settings.get(name) for name in RELEASED}):
                continue
            value = read(table, value)
        parts = map(unnamed, SETTINGS[table].kind.entries(value))
        yield from ((table, part) for part in parts if not _is_ours(table, part))


def _is_ours(table: str, value: object) -> bool:
    return is_built_in(table, value) or isinstance(value, float)


def own_settings(settings: Mapping[str, object]) -> dict[str, Setting]:
    """The further settings that users' components among these bring. This imports them."""
    found: dict[str, Setting] = {}
    for table, part in users_parts(settings):
        if not is_gains_file(part) and not is_module(component := find(table, part)):
            skip = 0 if isinstance(component, type) else TABLES[table].arguments
            found = parameters(component, skip) | found
    taken = {*RELEASED, *RESERVED} | {name for name in found if found[name].ours} & SETTINGS.keys()
    return {name: found[name] for name in found if name not in taken}


def read(name: str, value: object, own: Mapping[str, Setting] | None = None) -> Any:
    """The canonical form of one setting's value, which may be text."""
    if isinstance(value, Named) and name in (own or ()):
        return Named(value.name, read(name, value.component, own))
    kind = ((own or {}).get(name) or SETTINGS[name]).kind
    try:
        return kind.read(value)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} cannot be {_SHORT.repr(value)}. Give {kind.expected}.") from None


def refuse_unknown(given: Iterable[str], own: Iterable[str] = ()) -> None:
    """Refuse a name that is not a setting, and suggest the nearest."""
    known = [*SETTINGS, *own]
    for name in given:
        if name not in known:
            close = ["channel_uses"] if name == "T" else difflib.get_close_matches(name, known)
            hint = f"Did you mean {close[0]}?" if close else "See `fdjax sweep --help`."
            hint = "Give it to run or sweep." if name == "metrics" else hint
            raise InputError(f"There is no setting called '{name}'. {hint}")


def owner_text(name: str) -> str:
    """The choices that read a setting, as in "protocol FD, HFD or FLD". Empty if any does."""
    if when := SETTINGS[name].when:
        return when.text
    if name not in OWNERS:
        return ""
    *others, last = (choice for _, choice in OWNERS[name])
    return f"{OWNERS[name][0][0]} {', '.join(others)}{' or ' * bool(others)}{last}"
