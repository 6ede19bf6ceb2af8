"""What becomes of rows with gaps: the `missing` setting."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Shaped

from fdjax.core import InputError, tell
from fdjax.data.holdout import holdout
from fdjax.data.inputs import SHORTEST_ROW_OF_PIXELS
from fdjax.data.labels import BLANK, PLACEHOLDER, is_number, tidy
from fdjax.data.part import Part, number_owners
from fdjax.data.readers.tables.forms import TableOptions
from fdjax.data.targets import labelling

_NO_ID = re.compile(r"|\?|NA|#?N/A|n/a|<NA>|NaN|nan|NaT")


def without_gaps(parts: Sequence[Part], missing: str) -> list[Part]:
    """Under `drop`, the rows with no gap. Otherwise all, if no label or device id is missing."""
    kept, counts = [], []
    for part, gaps in zip(parts, _unlabelled(parts), strict=True):
        _refuse(part, gaps, "target" if part.target_names else "label", missing)
        if part.owners is not None and part is parts[0]:
            unowned = np.array([bool(_NO_ID.fullmatch(x.strip())) for x in _texts(part.owners)])
            _refuse(part, unowned, "device id", missing)
            gaps |= unowned
        if part.inputs.dtype == object:
            unseen = np.array([image is None for image in part.inputs])
            _refuse(part, unseen, "image", missing)
            gaps |= unseen
        elif missing == "drop":
            gaps |= np.isnan(part.inputs).reshape(len(gaps), -1).any(1)
        kept.append(_rows(part, ~gaps) if gaps.any() else part)
        if gaps.any():
            counts.append(f"{gaps.sum():,} of the {len(gaps):,} rows of {part.source}")
        if gaps.all():
            raise InputError(
                f"{part.source}: every row has a gap, so missing=drop leaves none. Leave out the "
                "emptiest columns with drop_columns, or set missing=mean."
            )
    if counts:
        tell(f"missing=drop left out {', and '.join(counts)}.")
    return kept


def fill_gaps(parts: list[Part], options: TableOptions, features: Sequence[str]) -> list[Part]:
    """The parts with each gap filled by its feature's mean over the training rows.

    Which rows are held out depends on their values, so a lone part is split before it is filled.
    """
    count = sum(int(np.isnan(part.inputs).sum()) for part in parts)
    if not count:
        return parts
    held_out = ""
    if len(parts) == 1:
        parts = _split(parts[0], options)
        held_out = f", after {len(parts[1].inputs):,} were held out for testing"
    tables = [part.inputs.reshape(len(part.inputs), -1).copy() for part in parts]
    is_long = tables[0].shape[1] >= SHORTEST_ROW_OF_PIXELS
    are_pixels = is_long and not parts[0].encoded and all(map(are_bytes, tables))
    for feature in np.flatnonzero(np.any([np.isnan(table).any(0) for table in tables], 0)).tolist():
        known = np.sort(tables[0][~np.isnan(tables[0][:, feature]), feature])  # in any row order
        if not known.size:
            name = features[feature] if len(features) == tables[0].shape[1] else "a list's entry"
            raise InputError(
                f"{parts[0].source}: {name} has no value in any training row, so missing=mean "
                "has no mean for it. Leave it out with drop_columns."
            )
        mean = known.mean(dtype=np.float64)
        for table in tables:
            table[np.isnan(table[:, feature]), feature] = np.rint(mean) if are_pixels else mean
    tell(
        f"{parts[0].source}: missing=mean filled {count:,} of {sum(x.size for x in tables):,} "
        f"values with the means of the {len(tables[0]):,} training rows{held_out}."
    )
    return [
        replace(part, inputs=table.reshape(part.inputs.shape))
        for part, table in zip(parts, tables, strict=True)
    ]


def are_bytes(values: Float[np.ndarray, "rows features"]) -> bool:
    """Whether all values, other than gaps, are whole numbers from 0 to 255."""
    return not ((values < 0) | (values > 255) | (values > np.floor(values))).any()


def _unlabelled(parts: Sequence[Part]) -> list[Bool[np.ndarray, " _rows"]]:
    if parts[0].target_names:
        return [np.isnan(part.labels).any(1) for part in parts]
    texts = [_texts(part.labels) for part in parts]
    seen = {label for labels in texts for label in labels}
    absent = {label for label in seen if BLANK.fullmatch(tidy(label))}
    words = {label for label in seen - absent if not is_number(tidy(label))}
    if words != seen - absent and all(PLACEHOLDER.fullmatch(tidy(word)) for word in words):
        absent |= words
    return [np.array([label in absent for label in labels]) for labels in texts]


def _split(part: Part, options: TableOptions) -> list[Part]:
    (labels,) = labelling([part], options.task).labels
    inputs = np.nan_to_num(part.inputs, nan=np.inf)  # NaN has many spellings in bytes
    held = holdout(inputs, labels, number_owners(part)[0], options.holdout_fraction)
    if not held.any():
        raise InputError(
            f"{part.source}: no row can be held out without leaving its device empty. Give a test "
            "file, or more rows for each device."
        )
    return [_rows(part, ~held), replace(_rows(part, held), held_out=True)]


def _texts(values: Shaped[np.ndarray, "rows *one_hot"]) -> list[str]:
    return ["" if value is None else str(value) for value in values.tolist()]


def _refuse(part: Part, gaps: Bool[np.ndarray, " rows"], what: str, missing: str) -> None:
    if missing != "drop" and gaps.any():
        row = int(gaps.argmax())
        cells = {"label": part.labels, "device id": part.owners}.get(what)
        cell = "" if cells is None else _texts(cells[row : row + 1])[0].strip()
        rename = " If that is a name, change it." if cell else ""
        shown = "" if what == "target" else f" ({cell!r})"
        raise InputError(
            f"{part.place(row)}: the {what} is missing{shown}, and no mean can stand for it. "
            f"Fill it in, or set missing=drop to leave out such rows.{rename}"
        )


def _rows(part: Part, keep: Bool[np.ndarray, " rows"]) -> Part:
    rows = np.arange(1, len(keep) + 1) if part.rows is None else np.asarray(part.rows)
    return replace(
        part,
        inputs=part.inputs[keep],
        labels=part.labels[keep],
        rows=rows[keep].tolist(),
        owners=None if part.owners is None else part.owners[keep],
    )
