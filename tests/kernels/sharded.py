"""Runs a kernel on four CPU devices, which must be asked for before JAX starts."""

import json
import re

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from fdjax.kernels import choice
from fdjax.kernels.conv_pool import conv_pool

jax.config.update("jax_num_cpu_devices", 4)
mesh = Mesh(np.array(jax.devices()), ("s",), axis_types=(AxisType.Auto,))
rng = np.random.default_rng(0)
shapes = (8, 4, 8, 8, 4), (8, 3, 3, 4, 8), (8, 8)
images, kernel, bias = (np.float32(rng.integers(-3, 4, shape)) for shape in shapes)
gradient = jax.value_and_grad(lambda *arrays: conv_pool(*arrays, relu=True).sum(), (0, 1, 2))
of_images = jax.vmap(lambda *arrays: gradient(*arrays)[1][0], (0, None, None))


def outcome(function, arrays, specs):
    placed = jax.device_put(arrays, tuple(NamedSharding(mesh, spec) for spec in specs))
    compiled = jax.jit(function).lower(*placed).compile()
    entries = re.findall(r'= \(?f32\[(\d+),.*custom_call_target="fdjax_', compiled.as_text())
    with choice.using("xla"):
        same = jax.tree.map(np.array_equal, compiled(*placed), jax.jit(function)(*placed))
    return {"entries": sorted(set(map(int, entries))), "agrees": jax.tree.all(same)}


own, shared, specs = (images, kernel, bias), (images, kernel[0], bias[0]), (P("s"), P(), P())
by_hand = jax.shard_map(of_images, mesh=mesh, in_specs=specs, out_specs=P("s"))
cases = {
    "mapped axis": (jax.vmap(gradient), own, [P("s")] * 3),
    "shared weights": (of_images, shared, specs),
    "inner axes": (jax.vmap(gradient), own, (P(None, "s"), P(*[None] * 4, "s"), P())),
    "shard_map": (by_hand, shared, specs),
}
print(json.dumps({name: outcome(*case) for name, case in cases.items()}))
