"""Protocols say how devices train, and what they exchange. They never see a channel."""

__all__: list[str] = []
