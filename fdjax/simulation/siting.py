"""The builder's part for the radio: where the devices are, and their channels' laws."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fdjax.core import InputError
from fdjax.core.settings.naming import is_gains_file, unnamed
from fdjax.data.readers.gains import read_gains
from fdjax.radio.fading import Measured
from fdjax.radio.propagation import Radio, radio
from fdjax.simulation.filling import Filler


class Site(NamedTuple):
    """A run's cell. Without distances it is empty."""

    settings: Mapping[str, object] = {}  # those that follow from it: both SNRs, and the bandwidth
    columns: Mapping[str, Float[np.ndarray, " devices"]] = {}  # of devices.csv


def sited(filler: Filler) -> Site:
    """Place the devices."""
    return Site()


def build_radio(filler: Filler) -> Radio:
    """The channels' laws."""
    settings = filler.settings
    if is_gains_file(path := unnamed(settings["fading"])):
        filler.usage.read.add("rounds")
        gains = read_gains(path, settings["rounds"], settings["num_devices"])
        return filler.call(radio, fading=Measured(num_devices=settings["num_devices"], gains=gains))
    return filler.call(radio, fading=filler.part("fading"))


def for_each_device(name: str, value: object, devices: int) -> Float[np.ndarray, " devices"]:
    """A setting of the cell or the clock, which has one number for all devices or one for each."""
    values = np.array(str(value).split("/"), float)
    if len(values) not in (1, devices):
        raise InputError(
            f"{name} has {len(values)} values, and num_devices is {devices}. Give one for each "
            "device, or one for all."
        )
    return np.broadcast_to(values, devices)
