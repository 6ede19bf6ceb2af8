"""The physical layer: fading, the two channels, their capacity, and power control."""

__all__: list[str] = []
