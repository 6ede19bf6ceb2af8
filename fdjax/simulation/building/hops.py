"""The builder's part for the links of a graph, or of edge servers and their backhaul."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from fdjax.coding.projection import Projection
from fdjax.config.catalogue import SETTINGS
from fdjax.core import logs
from fdjax.core.compiling import single_precision, unstored_zeros
from fdjax.core.measures import BUDGETS, NEEDED, WAYS
from fdjax.core.parts import InputError, described, label, link_sides, map_nodes, nodes_in
from fdjax.exchange.aggregation import Mean
from fdjax.exchange.receiver import Receiver
from fdjax.exchange.weights import Weighting
from fdjax.links.base import Accumulator, Link
from fdjax.protocols.averaging import OverAll
from fdjax.protocols.base import Protocol
from fdjax.radio.propagation import Radio
from fdjax.simulation.building.blueprint import Parts
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.linking import build_link, check_same_matrix
from fdjax.simulation.building.siting import Site, backhaul_radio
from fdjax.simulation.devices import blank_rows
from fdjax.simulation.keeping import learn_from_rounds
from fdjax.simulation.planning import trial_message
from fdjax.simulation.stages import draw, send_down, send_up
from fdjax.simulation.state import Clock
from fdjax.topology.hop import Hop, slot_boost
from fdjax.topology.neighbours import Gossip, Neighbours, NoDownlink
from fdjax.topology.stars import Copies, Stars, stars_of
from fdjax.topology.tiers import FromTheCloud, ToTheCloud

_OF_A_SERVER = ["controller", "wait_for", "late", "server_optimizer", "server_learning_rate"]
_OF_A_SERVER += ["server_momentum", "server_weight_decay", "server_eps", "server_b1", "server_b2"]


def on_a_graph(filler: Filler, parts: Parts, site: Site) -> Parts:
    """The parts with an uplink to each device's neighbours, and no downlink."""
    protocol, settings, graph, pairs = (
        parts.protocol,
        filler.settings,
        site.graph,
        parts.radio.pairs,
    )
    assert graph and pairs
    _refuse_a_server(filler, protocol)
    filler.usage.parts.add("graph")
    side, slots = link_sides(settings["link"])[0], int(site.columns["slot"].max()) + 1
    if protocol.sends_update:  # an unbiased compressor then shrinks, as under any error feedback
        filler = filler.within(error_feedback="yes")
    link = _maker(filler, side, "up", protocol.uplink, slots)
    if not (alone := link(1)).divides_by_rows:
        raise InputError(
            f"The uplink {label(side)} gives a server's verdict, and on a graph a device needs its "
            "neighbours' mean. Give an ideal, digital or analog link, or topology=star."
        )
    stars = around = stars_of(graph.receivers, graph.senders, graph.devices)
    if alone.separates:
        stars = stars_of(each := np.arange(graph.devices), each, graph.devices)
        pairs = pairs.replace(boost=slot_boost(alone, slots))
    common: dict[str, Any] = {
        "stars": stars,
        "links": _at_each(stars, link),
        "slots": slots,
        "aggregators": _at_each(around, lambda seats: _aggregator(filler, 1 + seats)),
        "neighbourhoods": around,
        "degrees": graph.degrees,
    }
    uplink: Link = Neighbours(**common, averaging=protocol.averaging)
    if protocol.sends_update:
        filler.usage.read.difference_update(["averaging", "error_feedback"])
        size = described(protocol.uplink)[0][0].size
        uplink = Gossip(
            **map_nodes(Accumulator, lambda _: Accumulator(error=None), common),
            averaging=OverAll(),  # public copies stand, whoever is heard
            consensus_step=site.topology.consensus_step,
            mixing=np.append(graph.weights, 0),
            has_begun=np.False_,
            origin=unstored_zeros(size),
            copies=tuple(unstored_zeros(*own.shape, size) for own in stars),
            pull=None if alone.separates else unstored_zeros(graph.devices, size),
        )
    if settings[BUDGETS["down"]] == NEEDED:
        settings[BUDGETS["down"]] = 0
    radio = parts.radio._replace(pairs=pairs)
    return parts._replace(radio=radio, uplink=uplink, downlink=NoDownlink())


def in_tiers(filler: Filler, parts: Parts, site: Site) -> Parts:
    """The parts with links between the devices and their edge servers, and on to the cloud."""
    protocol, edge_of, rounds = parts.protocol, site.edge_of, site.topology.edge_rounds
    assert edge_of is not None
    if rounds > 1:
        remedy = f"with edge_rounds={rounds} the edges are mostly alone. Give edge_rounds=1, or"
        _refuse_serving(filler, protocol, remedy)
    filler.usage.parts.add("tiers")
    edges, beyond = int(edge_of.max()) + 1, filler.within(link=site.topology.backhaul)
    stars = stars_of(edge_of, np.arange(len(edge_of)), edges)
    common = {"stars": stars, "slots": edges, "edge_of": edge_of}

    def going(way: str, sent: object) -> dict[str, Any]:
        near, far = (
            link_sides(link)[WAYS.index(way)]
            for link in (filler.settings["link"], site.topology.backhaul)
        )
        link = _maker(filler, near, way, sent, edges)
        backhaul = _copies(_maker(beyond, far, way, sent, 1)(edges), 1)
        links = _at_each(stars, link)  # last, since theirs is the run's T
        return common | {"backhaul": backhaul, "links": links}

    up, down = going("up", protocol.uplink), going("down", protocol.downlink)
    for name in ("links", "backhaul"):
        check_same_matrix(filler, up[name], down[name])
    leaves, tree = described(protocol.uplink)
    if rounds > 1 and leaves[0].accumulates:
        up["drift"] = tree.unflatten([unstored_zeros(edges, *each.shape) for each in leaves])
        held = jax.eval_shape(blank_rows, protocol).held
        up["tally"] = jax.tree.map(lambda rows: unstored_zeros(edges, *rows.shape), held)
    uplink = ToTheCloud(
        **up,
        aggregators=_at_each(stars, functools.partial(_aggregator, filler)),
        averaging=protocol.averaging,
        radio=backhaul_radio(beyond, edges),
        edge_rounds=rounds,
        round=np.int32(0),
    )
    return parts._replace(uplink=uplink, downlink=FromTheCloud(**down))


def at_the_end(uplink: Link, server: Receiver) -> Receiver:
    """Where other receivers pool the payloads first, they have the aggregator in its place."""
    if not isinstance(uplink, Hop):
        return server
    idles = isinstance(uplink, ToTheCloud) and uplink.edge_rounds > 1
    gossips = isinstance(uplink, Gossip)
    return server.replace(aggregator=Mean(), gossips=gossips, may_get_nothing=idles)


def started(parts: Parts) -> Parts:
    """With room at each receiver for all that its link and its aggregator change in a round."""
    if not nodes_in(links := (parts.uplink, parts.downlink), Copies):
        return parts
    given = jax.tree.map(single_precision, (parts.protocol, parts.radio, *links))
    drawn = map_nodes(Projection, lambda each: jax.eval_shape(each.drawn), given)
    trial = functools.partial(logs.gathered, _tried)
    tried = iter(nodes_in(jax.eval_shape(trial, *drawn), Copies))
    uplink, downlink = map_nodes(Copies, lambda each: each.started(next(tried)), links)
    return parts._replace(uplink=uplink, downlink=downlink)


def _tried(protocol: Protocol, radio: Radio, up: Link, down: Link) -> tuple[Link, Link]:
    """Both links after a round."""
    world, (leaves, tree) = draw(Clock(0, 0), radio)[2], described(protocol.downlink)
    message = trial_message(protocol, world.present)
    up, heard = send_up(up, Weighting(), message._replace(weights=message.values), world.up)
    reply = tree.unflatten([jnp.ones(each.shape, jnp.float32) for each in leaves])
    return up, send_down(down, reply, world.down, local=heard.reply and heard.reply.local)[0]


def _refuse_a_server(filler: Filler, protocol: Protocol) -> None:
    remedy = "on a graph there is none. Give topology=star"
    for name in _OF_A_SERVER:
        if (value := filler.settings[name]) != SETTINGS[name].default:
            raise InputError(
                f"{name}={label(value)} needs a server, and {remedy}, or leave it out."
            )
    _refuse_serving(filler, protocol, f"{remedy}, or")


def _refuse_serving(filler: Filler, protocol: Protocol, remedy: str) -> None:
    if protocol.needs_a_server:
        raise InputError(
            f"protocol {label(filler.settings['protocol'])} needs one server for all devices in "
            f"every round, and {remedy} a protocol whose reply is the mean, such as FL, FD, HFD or "
            "FedMD."
        )


def _maker(
    filler: Filler, side: object, way: str, sent: object, slots: int
) -> Callable[[int], Link]:
    """Makes a link for a number of seats. Each starts from the T of now, which may be `needed`."""
    given = filler.settings[BUDGETS[way]]

    def make(seats: int) -> Link:
        filler.settings[BUDGETS[way]] = given
        return build_link(filler, side, way, sent, seats, slots)

    return make


def _at_each(groups: tuple[Stars, ...], make: Callable[[int], PyTree]) -> tuple[Copies, ...]:
    """A part for each group of stars, made for the number of its seats."""
    return tuple(_copies(make(stars.shape[1]), stars.shape[0]) for stars in groups)


def _copies(part: PyTree, count: int) -> Copies:
    if learn_from_rounds(part):
        raise InputError(
            "A link or an aggregator with `after_round` is told of all devices, and on a graph or "
            "at an edge server each receiver has its own. Change its state in `uplink`, `downlink` "
            "or `combine`, or give topology=star and no edge_servers."
        )
    return Copies(part=part, count=count)


def _aggregator(filler: Filler, senders: int) -> PyTree:
    return filler.within(num_devices=senders).part("aggregator")
