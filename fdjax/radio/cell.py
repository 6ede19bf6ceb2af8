"""The cell: places, powers and noise in real units."""

from fdjax.core import kinds, setting


def cell(
    power_down_dbm: float = setting(30.0, "The server's power", kind=kinds.real(-100, 100)),
) -> None:
    """The cell's settings."""
