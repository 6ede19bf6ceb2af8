"""What happens to payloads on either side of the uplink: the senders' steps, and the aggregator."""

from fdjax.exchange.aggregation import Aggregator, Received
from fdjax.exchange.attacks import Attack
from fdjax.exchange.controllers import Controller, View
from fdjax.exchange.flow import Outcome
from fdjax.exchange.scheduling import Scheduler
from fdjax.exchange.sending import SenderStep
from fdjax.radio.timetable import Decision

__all__ = [
    "Aggregator",
    "Attack",
    "Controller",
    "Decision",
    "Outcome",
    "Received",
    "Scheduler",
    "SenderStep",
    "View",
]
