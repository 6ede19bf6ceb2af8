"""Links carry payloads between the devices and the server. They never see a model."""

__all__: list[str] = []
