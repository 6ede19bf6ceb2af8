"""The builder's part for the links: of a star, of a graph, or of edge servers and a backhaul."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from fdjax.coding.projection import Projection
from fdjax.config.catalogue import SETTINGS
from fdjax.core import logs
from fdjax.core.measures import BUDGETS, NEEDED, WAYS
from fdjax.core.parts import InputError, Payload, described, label, link_sides, map_nodes, nodes_in
from fdjax.exchange.aggregation import Mean
from fdjax.exchange.receiver import Receiver
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Accumulator, Link
from fdjax.links.packed import link_for
from fdjax.protocols.averaging import OverAll
from fdjax.protocols.base import Protocol
from fdjax.radio.propagation import Radio
from fdjax.simulation.blueprint import Parts
from fdjax.simulation.devices import blank_rows
from fdjax.simulation.filling import Filler
from fdjax.simulation.keeping import learn_from_rounds
from fdjax.simulation.planning import trial_message
from fdjax.simulation.siting import Site, backhaul_radio
from fdjax.simulation.stages import draw, send_down, send_up
from fdjax.simulation.state import Clock
from fdjax.topology.graphs import Graph
from fdjax.topology.hop import Hop, fitted
from fdjax.topology.neighbours import Gossip, Neighbours, NoDownlink
from fdjax.topology.stars import Copies, Stars, stars_of
from fdjax.topology.tiers import FromTheCloud, ToTheCloud

_OF_A_SERVER = "server_optimizer", "server_learning_rate", "controller", "wait_for", "late"


def with_links(filler: Filler, parts: Parts, site: Site) -> Parts:
    """The parts with both links."""
    given = dict(filler.settings)  # before a T that is `needed` has its number
    if site.graph:
        return _on_a_graph(filler, given, parts, site, site.graph)
    if site.edge_of is not None:
        return _in_tiers(filler, given, parts, site, site.edge_of)
    protocol, (up, down) = parts.protocol, link_sides(filler.settings["link"])
    uplink = build_link(filler, up, "up", protocol.uplink)
    downlink = build_link(filler, down, "down", protocol.downlink)
    if filler.settings["projection_down"] == "same":
        _check_same_matrix(uplink, downlink)
    return parts._replace(uplink=uplink, downlink=downlink)


def at_the_end(uplink: Link, server: Receiver) -> Receiver:
    """Where other receivers pool the payloads first, they have the aggregator in its place."""
    if not isinstance(uplink, Hop):
        return server
    gossips, may_idle = isinstance(uplink, Gossip), isinstance(uplink, ToTheCloud)
    return server.replace(aggregator=Mean(), gossips=gossips, may_get_nothing=may_idle)


def started(parts: Parts) -> Parts:
    """With room at each receiver for all that its link and its aggregator change in a round."""
    if not (found := nodes_in(links := (parts.uplink, parts.downlink), Copies)):
        return parts
    if learn_from_rounds(found):
        raise InputError(
            "A link or an aggregator with `after_round` is told of all devices, and on a graph or "
            "at an edge server each receiver has its own. Change its state in `uplink`, `downlink` "
            "or `combine`, or give topology=star and no edge_servers."
        )

    def trial(protocol: Protocol, radio: Radio, up: Link, down: Link) -> tuple[Link, Link]:
        world = draw(Clock(0, 0), radio)[2]
        message, (leaves, tree) = (
            trial_message(protocol, world.present),
            described(protocol.downlink),
        )
        up, heard = send_up(up, Weighting(), message._replace(weights=message.values), world.up)
        reply = tree.unflatten([jnp.ones(each.shape, jnp.float32) for each in leaves])
        return up, send_down(down, reply, world.down, local=heard.reply and heard.reply.local)[0]

    drawn = map_nodes(Projection, lambda each: jax.eval_shape(each.drawn), links)
    shapes = jax.eval_shape(
        functools.partial(logs.gathered, trial), parts.protocol, parts.radio, *drawn
    )
    tried = iter(nodes_in(shapes, Copies))
    uplink, downlink = map_nodes(Copies, lambda each: each.started(next(tried)), links)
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
        raise InputError(
            f"{name} is {settings[name]}, and those who would interfere need {slots} slots. Give "
            "at least one channel use for each, or fewer neighbours or edge_servers."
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


def _on_a_graph(filler: Filler, given: dict, parts: Parts, site: Site, graph: Graph) -> Parts:
    protocol, settings, devices = parts.protocol, filler.settings, graph.devices
    gossips = _is_gossip(filler, protocol)
    filler.usage.parts.add("graph")
    side, slots = link_sides(settings["link"])[0], int(site.columns["slot"].max()) + 1
    if gossips:  # so that an unbiased compressor shrinks, as it must under any error feedback
        filler = filler.within(error_feedback="yes")

    def link(seats: int) -> Link:
        made = _anew(given, "up", protocol.uplink, filler, side, slots, seats)
        return map_nodes(Accumulator, lambda _: Accumulator(error=None), made) if gossips else made

    each, radio = np.arange(devices), parts.radio
    stars = around = stars_of(graph.receivers, graph.senders, devices)
    if not (alone := link(1)).divides_by_rows:
        raise InputError(
            f"The uplink {label(side)} gives a server's verdict, and on a graph a device needs its "
            "neighbours' mean. Give an ideal, digital or analog link, or topology=star."
        )
    if separates := alone.separates:
        stars = stars_of(each, each, devices)
        radio = radio._replace(pairs=radio.pairs.replace(boost=1 if alone.takes_turns else slots))
    common: dict[str, Any] = {
        "stars": stars,
        "links": _at_each(stars, link),
        "slots": slots,
        "aggregators": _at_each(around, lambda seats: _aggregator(filler, 1 + seats)),
        "neighbourhoods": around,
        "degrees": graph.degrees,
    }
    uplink: Link = Neighbours(**common, averaging=protocol.averaging)
    if gossips:
        size = described(protocol.uplink)[0][0].size
        uplink = Gossip(
            **common,
            averaging=OverAll(),  # public copies stand, whoever is heard
            consensus_step=site.topology.consensus_step,
            mixing=np.append(graph.weights, 0),
            has_begun=np.False_,
            origin=_zeros(size),
            copies=tuple(_zeros(*own.shape, size) for own in stars),
            pull=None if separates else _zeros(devices, size),
        )
    if settings[BUDGETS["down"]] == NEEDED:
        settings[BUDGETS["down"]] = 0
    return parts._replace(radio=radio, uplink=uplink, downlink=NoDownlink())


def _is_gossip(filler: Filler, protocol: Protocol) -> bool:
    """Whether devices on a graph mix their weights. What cannot do without a server is refused."""
    remedy = "on a graph there is none. Give topology=star"
    for name in _OF_A_SERVER:
        if (value := filler.settings[name]) != SETTINGS[name].default:
            raise InputError(
                f"{name}={label(value)} needs a server, and {remedy}, or leave it out."
            )
    _refuse_serving(filler, protocol, f"{remedy}, or")
    return protocol.sends_update


def _refuse_serving(filler: Filler, protocol: Protocol, remedy: str) -> None:
    if protocol.needs_a_server:
        raise InputError(
            f"protocol {label(filler.settings['protocol'])} needs one server for all devices in "
            f"every round, and {remedy} a protocol whose reply is the mean, such as FL, FD, HFD or "
            "FedMD."
        )


def _in_tiers(filler: Filler, given: dict, parts: Parts, site: Site, edge_of: np.ndarray) -> Parts:
    protocol, settings, edges = parts.protocol, filler.settings, int(edge_of.max()) + 1
    if (rounds := site.topology.edge_rounds) > 1:
        remedy = f"with edge_rounds={rounds} the edges are mostly alone. Give edge_rounds=1, or"
        _refuse_serving(filler, protocol, remedy)
    filler.usage.parts.add("tiers")
    beyond = filler.within(link=site.topology.backhaul)
    stars, radio = stars_of(edge_of, np.arange(len(edge_of)), edges), backhaul_radio(beyond, edges)
    sides = map(link_sides, (settings["link"], site.topology.backhaul))
    up: dict[str, Any] = {"stars": stars, "slots": edges, "edge_of": edge_of}
    down = dict(up)
    for fields, way, sent, side, far in zip(
        (up, down), WAYS, (protocol.uplink, protocol.downlink), *sides, strict=True
    ):
        link = functools.partial(_anew, given, way, sent)
        fields["backhaul"] = Copies(part=fitted(link(beyond, far, 1, edges), radio), count=1)
        fields["links"] = _at_each(stars, functools.partial(link, filler, side, edges))
    leaves, tree = described(protocol.uplink)
    if rounds > 1 and leaves[0].accumulates:
        up["drift"] = tree.unflatten([_zeros(edges, *each.shape) for each in leaves])
        held = jax.eval_shape(blank_rows, protocol).held
        up["tally"] = jax.tree.map(lambda rows: _zeros(edges, *rows.shape), held)
    uplink = ToTheCloud(
        **up,
        aggregators=_at_each(stars, lambda seats: _aggregator(filler, seats)),
        averaging=protocol.averaging,
        radio=radio,
        edge_rounds=rounds,
        round=np.int32(0),
    )
    return parts._replace(uplink=uplink, downlink=FromTheCloud(**down))


def _anew(
    given: dict, way: str, sent: object, filler: Filler, side: object, slots: int, seats: int
) -> Link:
    """One of several links, each of which starts from the T that was given."""
    filler.settings[BUDGETS[way]] = given[BUDGETS[way]]
    return build_link(filler, side, way, sent, seats, slots)


def _at_each(groups: tuple[Stars, ...], make: Callable[[int], PyTree]) -> tuple[Copies, ...]:
    """A part for each group of stars, made for the number of its seats."""
    return tuple(Copies(part=make(stars.shape[1]), count=stars.shape[0]) for stars in groups)


def _aggregator(filler: Filler, senders: int) -> PyTree:
    return filler.within(num_devices=senders).part("aggregator")


def _zeros(*shape: int) -> np.ndarray:
    """Which take no memory yet."""
    return np.broadcast_to(np.float32(0), shape)


def _check_same_matrix(uplink: Link, downlink: Link) -> None:
    def sizes(link: Link) -> set[tuple[int, int]]:
        return {(each.rows, each.columns) for each in nodes_in(link, Projection)}

    if (up := sizes(uplink)) and (down := sizes(downlink)) and up != down:
        raise InputError(
            f"projection_down=same needs one matrix for both directions, and theirs have the sizes "
            f"{sorted(up)} and {sorted(down)}. Give equal channel_uses and channel_uses_down, and "
            "a protocol that sends the same both ways, or projection_down=independent."
        )
