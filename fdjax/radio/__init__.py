"""The physical layer: fading, the two channels, their capacity, and power control."""

from fdjax.radio.channel import Channel, broadcast, from_symbols, multiple_access, to_symbols
from fdjax.radio.fading import Fading

__all__ = ["Channel", "Fading", "broadcast", "from_symbols", "multiple_access", "to_symbols"]
