"""A user's graph as the value of `topology`: its edges, as `Arrays`, which a folder can keep."""

import dataclasses
import numbers
import os
import re
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from scipy import sparse

from fdjax.core.files import user_path
from fdjax.core.parts import InputError, kinds, unnamed
from fdjax.core.settings.arrays import Arrays, as_arrays
from fdjax.core.settings.naming import Named
from fdjax.data.inputs import shape_text
from fdjax.data.readers.matrix import SUFFIXES, read_matrix
from fdjax.topology.graphs import Graph

_LABEL = r"(.+)-([0-9a-f]{8})"
_UNWEIGHTED = "fdjax mixes with Metropolis's weights, and cannot use others"


def graph_or(names: Iterable[str]) -> kinds.Kind:
    """One of these names, or a graph."""
    shapes = kinds.choice(names)

    def read(value: Any) -> Any:
        if isinstance(value, Named):
            if callable(unnamed(value)):  # it stands for a graph that a folder has lost
                return value
            found, parts = read(value.component), re.fullmatch(_LABEL, value.name)
            if parts and isinstance(found, Arrays) and found.digest.startswith(parts[2]):
                return dataclasses.replace(found, label=value.name)  # as a folder gives it back
            return Named(value.name, found)
        if isinstance(value, Arrays) and type(value.tree) is dict and "edges" in value.tree:
            return value
        if is_graph(value):
            return _held(_graph_of(value, "topology"))
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(text, str) and text.lower().endswith(SUFFIXES):
            path = user_path(text)
            return _held(_graph_of(read_matrix(path), f"topology {text}"), path.stem)
        if isinstance(text, str) and re.fullmatch(_LABEL, text):
            raise InputError(f"topology {text} only names a graph. Give its matrix or file again.")
        return shapes.read(value)

    others = "a NetworkX graph, or an adjacency matrix, which may be in a .csv, .npy or .npz file"
    return kinds.Kind(f"{shapes.expected}, or {others}", read)


def is_graph(value: Any) -> bool:
    """Whether a collection is one graph, and not several values to sweep."""
    if type(value) in (list, tuple):
        return bool(value) and all(map(_is_row, value))
    is_matrix = getattr(value, "ndim", None) == 2
    return is_matrix or isinstance(value, Graph) or hasattr(value, "is_multigraph")


def given_graph(held: Any, devices: int) -> Graph:
    """The graph that a value's arrays hold, which must have so many devices."""
    if callable(held):
        held()  # which says that it is lost
    if (size := int(held["devices"])) != devices:
        raise InputError(
            f"topology has {size} devices, and num_devices is {devices}. Give num_devices={size}, "
            "or another graph."
        )
    return Graph.joining(devices, *held["edges"].T)


def _is_row(value: Any) -> bool:
    if type(value) not in (list, tuple):
        return getattr(value, "ndim", None) == 1
    return not any(type(each) in (list, tuple) or getattr(each, "ndim", 0) for each in value)


def _held(graph: Graph, name: str = "") -> Arrays:
    """The same for all forms of one graph. Its label is a name and the start of its checksum."""
    edges = np.c_[graph.receivers, graph.senders][graph.receivers < graph.senders].astype(np.int32)
    held = cast(Arrays, as_arrays({"devices": np.array(graph.devices, np.int32), "edges": edges}))
    return dataclasses.replace(held, label=f"{name or f'edges({len(edges)})'}-{held.digest[:8]}")


def _graph_of(value: Any, role: str) -> Graph:
    if isinstance(value, Graph):
        return value
    return _from_networkx(value) if hasattr(value, "is_multigraph") else _from_matrix(value, role)


def _from_networkx(graph: Any) -> Graph:
    """Whole numbers as labels give the devices' order, and others leave it that of `nodes`."""
    if graph.is_directed():
        raise InputError(
            "topology is a directed graph, and neighbours hear each other both ways. Give "
            "graph.to_undirected()."
        )
    nodes, pairs = list(graph.nodes), set()
    if all(isinstance(node, numbers.Integral) for node in nodes):
        nodes.sort()
    device = {node: place for place, node in enumerate(nodes)}
    for one, other, weight in graph.edges(data="weight", default=1):
        edge, pair = f"topology's edge {one, other}", tuple(sorted((device[one], device[other])))
        if not np.array_equal(weight, 1):
            raise InputError(
                f"{edge} has the weight {weight!r}. {_UNWEIGHTED}. To go without yours, give "
                "networkx.adjacency_matrix(graph, weight=None)."
            )
        if pair in pairs:
            raise InputError(f"{edge} is there more than once. Give networkx.Graph(graph).")
        pairs.add(pair)
    return Graph.joining(len(nodes), *np.array(list(pairs), int).reshape(-1, 2).T)


def _from_matrix(value: Any, role: str) -> Graph:
    """Ones on the diagonal change nothing, since a device always mixes with itself."""
    square = "Give a row and a column for each device, with 1 for neighbours and 0 for others."
    try:
        matrix = value if sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(f"{role} is not square: its rows differ in length. {square}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        shape = shape_text(matrix.shape) or "one number"
        pairs = " For a list of edges, give networkx.Graph(edges)." * (matrix.shape[1:] == (2,))
        raise InputError(f"{role} is not square: it is {shape}. {square}{pairs}")
    if not np.can_cast(matrix.dtype, np.longdouble):
        raise InputError(f"{role} holds something other than real numbers. {square}")
    if sparse.issparse(matrix):
        rows, columns, entries = sparse.find(matrix)
    else:
        rows, columns = np.nonzero(matrix)
        entries = matrix[rows, columns]
    for at in np.flatnonzero(entries != 1)[:1]:
        entry, remedy = float(entries[at]), square
        if 0 < entry < np.inf:
            remedy = f"{_UNWEIGHTED}. Give only 0 and 1, as in matrix > 0."
        raise InputError(f"{role} has {entry} at [{rows[at]}, {columns[at]}], from 0. {remedy}")
    size, rows, columns = matrix.shape[0], rows.astype(np.int64), columns.astype(np.int64)
    for at in np.flatnonzero(~np.isin(columns * size + rows, rows * size + columns))[:1]:
        raise InputError(
            f"{role} is not symmetric: it has 1 at [{rows[at]}, {columns[at]}] and 0 at "
            f"[{columns[at]}, {rows[at]}], from 0. Neighbours hear each other, so give 1 at both."
        )
    return Graph.joining(size, rows, columns)
