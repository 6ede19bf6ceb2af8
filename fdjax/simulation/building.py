"""Builds a run's protocol, radio and links from its settings."""

from typing import Any, TypeVar

from fdjax.components import TABLES, build, find, unnamed
from fdjax.config.custom import is_gains_file
from fdjax.config.settings import Config, resolve
from fdjax.data.gains import read_gains
from fdjax.errors import InputError
from fdjax.links.base import Link
from fdjax.payload import Payload
from fdjax.radio.correlation import correlated
from fdjax.radio.fading import Fading
from fdjax.radio.measured import Measured
from fdjax.radio.path_loss import path_gains
from fdjax.radio.propagation import Radio

Component = TypeVar("Component")

_PARTS = (
    "averaging",
    "decoder",
    "power_control",
    "scaling",
)  # of other components, so built before them


def available(config: Config) -> dict[str, Any]:
    """What a component may ask for: the settings, with components in place of their names."""
    settings = resolve(config)
    if is_gains_file(path := unnamed(config.fading)):
        gains = read_gains(path, config.rounds, config.num_devices)
        settings["fading"] = lambda: Measured(num_devices=config.num_devices, gains=gains)
    settings |= {table: find(table, settings[table]) for table in TABLES if table != "link"}
    classes = [name for name in _PARTS if isinstance(settings[name], type)]
    return settings | {name: build(settings[name], settings) for name in classes}


def build_radio(settings: dict[str, Any]) -> Radio:
    """The channels' laws. An effect that is turned off costs nothing."""
    loss, participation = settings["path_loss_db"], settings["participation"]
    return Radio(
        fading=correlated(built("fading", Fading, settings), settings["fading_correlation"]),
        power_up=10 ** (settings["snr_up_db"] / 10),
        power_down=10 ** (settings["snr_down_db"] / 10),
        path_gain=path_gains(loss, settings["num_devices"]) if loss else None,
        csi_error=settings["csi_error"] or None,
        participation=participation if participation < 1 else None,
    )


def build_link(side: Any, direction: str, payload: Payload, settings: dict[str, Any]) -> Link:
    """The link in one direction, up or down."""
    up = direction == "up"
    context = {
        "direction": direction,
        "payload": payload,
        "senders": settings["num_devices"] if up else 1,
        "channel_uses": settings["channel_uses" if up else "channel_uses_down"],
    }
    if not up and settings["analog_sparsity_down"] is not None:
        context["analog_sparsity"] = settings["analog_sparsity_down"]
    return built("link", Link, settings | context | {"link": find("link", side)})


def built(table: str, base: type[Component], settings: dict[str, Any]) -> Component:
    """The component that a setting names, which must be of this kind."""
    component = build(settings[table], settings)
    if not isinstance(component, base):
        raise InputError(
            f"{table} gave a {type(component).__name__}. Give a subclass of fdjax's "
            f"{base.__name__}, or a function that returns an instance of one."
        )
    return component
