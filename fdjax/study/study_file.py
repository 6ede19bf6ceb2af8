"""study.toml: the grids of a study.

Settings at the top level are one grid, and each [[sweep]] table is another.
"""

import codecs
import contextlib
import functools
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from fdjax.config.catalogue import RELEASED, SETTINGS, refuse_unknown
from fdjax.config.grid import Grid, make_grid, own_settings_of, refuse_too_many
from fdjax.core import InputError, label, tell, write_atomically
from fdjax.core.settings.tables import TABLES
from fdjax.study import kept

FORMAT = 1
_MOST_BYTES = 2**24
_DRAWING = ("x", "title")
_KEEPING = ("metrics", "save_models")  # a table that asks for these asks for the whole study
_HEADER = """\
# Replay with: fdjax sweep --config=study.toml --out=DIR
# Paths are relative to the folder that the command runs in. Arrays and Python objects
# are only named here, and come from kept/ beside this file. RERUN.txt says what else is needed.
"""


class Study(NamedTuple):
    """Grids to run, what to keep of them, and how to draw them."""

    grids: Sequence[Grid]
    x: str | None = None
    title: str | None = None
    metrics: Sequence[Any] = ()  # text, or the `Named` functions that a folder kept
    save_models: bool = False
    origin: Path | None = None  # of a study that is run again: the folder of its file


def read_study(path: Path, replaced: Mapping[str, list[str]] | None = None) -> Study:
    """The checked content of a study file. What the folder keeps of `replaced` is not run."""
    text, options, tables = _parse(path)
    index = kept.read_index(path.parent)
    restored = functools.cache(lambda name, text: kept.for_a_rerun(path.parent, name, text, index))

    swapped = {name: axis for name, axis in (replaced or {}).items() if name in index}

    def with_kept(name: str, axis: object) -> Any:
        axis = swapped.get(name, axis)
        listed = axis if isinstance(axis, list | tuple) else [axis]
        values = [restored(name, each) if isinstance(each, str) else each for each in listed]
        return values if name in index else axis

    try:
        options |= _keeping(tables)
        options["metrics"] = tuple(with_kept(kept.METRICS, options["metrics"]))
        grids = []
        for table in (table for table in tables if table.keys() - _KEEPING):
            axes = {n: with_kept(n, v) for n, v in table.items() if n not in _KEEPING}
            if swapped.keys() & axes.keys():  # a component's own settings leave with it
                own = own_settings_of(make_grid({n: axes[n] for n in axes if n in TABLES}))
                axes = {n: axes[n] for n in axes if n in (*SETTINGS, *own, *_DRAWING, "seeds")}
            grids.append(_grid(axes))
            refuse_too_many(grids)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not grids:
        raise InputError(f'{path} has no settings. Add lines such as protocol = ["FL", "HFD"].')
    shared = tomllib.loads(text).keys() & tables[0].keys()  # the settings at the top level
    if shared.difference(_KEEPING) and (
        lacking := [n for n in grids[0] if any(n not in grid for grid in grids[1:])]
    ):
        tell(
            f"{path}: the top level is a grid of its own, and the [[sweep]] tables do not inherit "
            f"its {', '.join(lacking)}. To share a setting, repeat it in each table."
        )
    return Study(grids, **options)


def drawing_options(path: Path) -> dict[str, Any]:
    """The x and title of a study file, if it exists and has them."""
    return _parse(path)[1] if path.exists() else {}


def extend_study(path: Path, study: Study) -> None:
    """Add the grids that the file lacks. It is only appended to, so a user's own text stays."""
    options = {"format": FORMAT, "x": study.x, "title": study.title}
    text = _HEADER + tomli_w.dumps({k: v for k, v in options.items() if v is not None})
    tables: list[dict[str, Any]] = []
    if path.exists():
        text, _, tables = _parse(path)
    keeping = {name: getattr(study, name) for name in _KEEPING if getattr(study, name)}
    present = []
    for table in tables:
        chosen = " ".join(str(table[name]) for name in table if name in TABLES)
        with contextlib.suppress(InputError):  # it may only name a Python object
            if ":" not in chosen or table.keys() <= {*RELEASED, *_KEEPING, "seeds"}:  # no import
                table = _written(_grid(table)) | {n: table[n] for n in _KEEPING if n in table}
        present.append(table)
    asked = [_written(grid) | keeping for grid in study.grids]
    if new := [table for table in asked if table not in present]:
        text += "".join(f"\n[[sweep]]\n{tomli_w.dumps(table)}" for table in new)
        write_atomically(path, text.encode())


def _parse(path: Path) -> tuple[str, dict[str, Any], list[dict[str, Any]]]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is over 16 MiB")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        top = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: is not UTF-8. Save the file as UTF-8.") from error
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML ({error}). Correct it and save it as UTF-8. Text goes in "
            "quotes, and a Windows path in single quotes."
        ) from error
    if (version := top.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path} has format {version}, and this fdjax reads {FORMAT}. Upgrade it.")
    options: dict[str, Any] = {name: str(top.pop(name)) for name in _DRAWING if name in top}
    tables = top.pop("sweep", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: sweep must be a list of tables. Head each with [[sweep]].")
    tables = [top, *tables] if top else tables
    try:
        refuse_unknown([options["x"]] if "x" in options else [], {n for t in tables for n in t})
    except InputError as error:
        raise InputError(f"{path}: x must name a setting. {error}") from None
    return text, options, tables


def _keeping(tables: list[dict[str, Any]]) -> dict[str, Any]:
    lists = [table.get("metrics", []) for table in tables]
    metrics = [name for each in lists for name in (each if isinstance(each, list) else [each])]
    flags = [table.get("save_models", False) for table in tables]
    if not all(type(name) is str for name in metrics) or not all(type(f) is bool for f in flags):
        raise InputError(
            "metrics must be a list of names in quotes, and save_models true or false."
        )
    return {"metrics": tuple(dict.fromkeys(metrics)), "save_models": any(flags)}


def _grid(table: dict[str, Any]) -> Grid:
    for name, axis in table.items():
        if name in _DRAWING:
            raise InputError(
                f"{name} belongs to the whole study. Put it above the first [[sweep]]."
            )
        for value in axis if isinstance(axis, list) else [axis]:
            if isinstance(value, str) and not set(value).isdisjoint("\b\t\n\f\r"):
                raise InputError(
                    f"{name} is {value!r}, in which a backslash has become a control character. "
                    "Put a Windows path in single quotes."
                )
    return make_grid(_with_seeds({n: axis for n, axis in table.items() if n not in _KEEPING}))


def _with_seeds(table: dict[str, Any]) -> dict[str, Any]:
    """Let a file say `seeds = N`, as the flag does."""
    table = dict(table)
    if (count := table.pop("seeds", None)) is None:
        return table
    if "seed" in table or type(count) is not int or not 1 <= count <= 10**6:
        raise InputError(
            "seeds must be one whole number from 1, unquoted, and cannot go with seed."
        )
    return table | {"seed": range(count)}


def _written(grid: Grid) -> dict[str, Any]:
    table = {}
    for name, values in grid.items():
        unset = SETTINGS[name].kind.unset if name in SETTINGS else "none"
        words = [unset if value is None else label(value) for value in values]
        table[name] = words[0] if len(words) == 1 else words
    return table
