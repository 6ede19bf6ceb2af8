"""All that the parts of a round are written with, for one line of imports."""

from fdjax.core import Condition, InputError, kinds, label, link_sides, setting, uncharged, unnamed
from fdjax.core.draws import random_signs
from fdjax.core.node import Absent, Node, map_nodes, nodes_in, parts_in, static
from fdjax.core.payload import ByRow, Payload, Values, described
from fdjax.core.run_info import Footprint, Rounds, RunInfo
