"""Whether the same short runs came out alike in two places, to within float32 rounding."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdjax.study.records import Record


class Quantity(NamedTuple):
    """Measures that rounding moves by a like amount."""

    title: str
    measures: tuple[str, ...]
    tolerance: float  # of the difference, over the reference's size or `floor` if that is more
    floor: float = 1e-9
    rounds: slice = slice(None)


def _both_ways(*names: str) -> tuple[str, ...]:
    return tuple(f"{name}_{way}" for name in names for way in ("up", "down"))


QUANTITIES = (
    # No link has acted yet. A step size that is 1% off moves this by 5e-4.
    Quantity("loss in round 1", ("loss",), 1e-4, rounds=slice(1)),
    # Rounding can change which entries a link keeps, and the decoder amplifies it.
    Quantity("loss after an exchange", ("loss",), 1e-3, rounds=slice(1, None)),
    # Absolute. Only examples whose two best logits all but tie can change sides.
    Quantity("accuracy", ("accuracy", "worst_accuracy"), 5e-3, floor=1),
    # These follow from the fading alone.
    Quantity("bits, entries and channel uses", _both_ways("bits", "kept", "uses"), 1e-5),
    # Each signal is scaled to its limit, whatever the payload.
    Quantity("power and energy", _both_ways("power", "energy"), 1e-4),
    # Below the floor an error is the quantiser's, which a payload's last bits decide.
    Quantity("errors of the links", _both_ways("nmse"), 2e-2, floor=1e-3),
)


class Difference(NamedTuple):
    """The largest difference in a quantity."""

    quantity: Quantity
    size: float  # infinite if only one side has a number
    place: str

    @property
    def is_rounding(self) -> bool:
        return self.size <= self.quantity.tolerance


def differences(tested: Sequence[Record], reference: Sequence[Record]) -> list[Difference]:
    """One for each quantity. A run that diverged agrees with nothing."""
    by_id = {record.run: record for record in tested}
    return [
        max(
            (
                _difference(quantity, measure, by_id[record.run], record)
                for record in reference
                for measure in quantity.measures
            ),
            key=lambda difference: difference.size,
        )
        for quantity in QUANTITIES
    ]


def _difference(quantity: Quantity, measure: str, tested: Record, reference: Record) -> Difference:
    found, expected = (
        np.array(record.rounds[measure][quantity.rounds], float) for record in (tested, reference)
    )
    sizes = abs(found - expected) / np.fmax(abs(expected), quantity.floor)
    does_not_apply = np.isnan(found) & np.isnan(expected) & (reference.status == "ok")
    sizes = np.where(does_not_apply, 0, np.where(np.isnan(sizes), np.inf, sizes))
    run = " ".join(filter(None, (reference.settings["protocol"], reference.settings["link"])))
    return Difference(quantity, float(sizes.max()), f"{run}, {measure}")
