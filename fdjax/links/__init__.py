"""Links carry payloads between the devices and the server. They never see a model."""

from fdjax.links.base import Delivery, Link

__all__ = ["Delivery", "Link"]
