"""Protocols say how devices train, and what they exchange. They never see a channel."""

from fdjax.protocols.averaging import News
from fdjax.protocols.base import Protocol
from fdjax.protocols.distillation import FederatedDistillation
from fdjax.protocols.federated import FederatedLearning

__all__ = ["FederatedDistillation", "FederatedLearning", "News", "Protocol"]
