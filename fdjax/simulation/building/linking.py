"""The builder's part for a link, and for the two of a star."""

import sys

from fdjax.coding.projection import Projection
from fdjax.core.measures import BUDGETS, NEEDED
from fdjax.core.parts import InputError, Payload, link_sides, nodes_in
from fdjax.links.base import Link
from fdjax.links.packed import link_for
from fdjax.simulation.building.blueprint import Parts
from fdjax.simulation.building.filling import Filler


def on_a_star(filler: Filler, parts: Parts) -> Parts:
    """The parts with both links."""
    protocol, (up, down) = parts.protocol, link_sides(filler.settings["link"])
    uplink = build_link(filler, up, "up", protocol.uplink)
    downlink = build_link(filler, down, "down", protocol.downlink)
    check_same_matrix(filler, uplink, downlink)
    return parts._replace(uplink=uplink, downlink=downlink)


def build_link(
    filler: Filler, side: object, way: str, sent: object, devices: int = 0, slots: int = 1
) -> Link:
    """The link for a Payload or a pytree of them: for so many devices, in one of so many slots."""
    settings, up, name = filler.settings, way == "up", BUDGETS[way]
    devices = devices or settings["num_devices"]
    context = {"direction": way, "senders": devices if up else 1}
    if not up and settings["analog_sparsity_down"] is not None:  # a user's link has one name for it
        context["analog_sparsity"] = settings["analog_sparsity_down"]
    is_needed, budgets = settings[name] == NEEDED, []
    if not is_needed and settings[name] < slots and side != "I":
        fewer = "edge_servers" if settings["edge_servers"] else "neighbours"
        raise InputError(
            f"{name} is {settings[name]}, and those who would interfere need {slots} slots. Give "
            f"at least one channel use for each, or fewer {fewer}."
        )

    def for_an_array(payload: Payload, uses: int) -> Link:
        uses = -(-payload.size // 2) if is_needed else uses
        offered = {"channel_uses": uses, "takes_what_it_needs": is_needed, **context}
        inner = filler.within(payload=payload, num_devices=devices)
        link = inner.part("link", side, **offered)
        budgets.append(getattr(link, "channel_uses", uses))  # a vote by FSK takes more
        return link

    is_unlimited = is_needed or (side == "I" and slots > 1)
    link = link_for(sent, sys.maxsize if is_unlimited else settings[name] // slots, for_an_array)
    if is_needed:  # a link that does not pace itself has the uses that it takes uncoded
        settings[name] = slots * sum(budgets)
    return link


def check_same_matrix(filler: Filler, uplink: object, downlink: object) -> None:
    """Refuse `projection_down=same` where the two directions' matrices differ in size."""

    def sizes(link: object) -> set[tuple[int, int]]:
        return {(each.rows, each.columns) for each in nodes_in(link, Projection)}

    up, down = sizes(uplink), sizes(downlink)
    if filler.settings["projection_down"] == "same" and up and down and up != down:
        raise InputError(
            f"projection_down=same needs one matrix for both directions, and theirs have the sizes "
            f"{sorted(up)} and {sorted(down)}. Give equal channel_uses and channel_uses_down, and "
            "a protocol that sends the same both ways, or projection_down=independent."
        )
