"""What tracing a user's model shows that its user should know. Nothing is compiled here."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from fdjax.models.dependence import dependence
from fdjax.models.modes import MODE_FLAGS, call_parameters
from fdjax.models.network import Mutable, Network

_GIVE_TRAIN = "Give __call__ an argument `train: bool`, and pass the mode on from there."

_Call = Callable[..., object]


def traced_notices(network: Network) -> dict[str, str]:
    """Messages by topic. Each goes on from the model's name."""
    return (_unknown_modes(network) or _stuck_layers(network)) | _of_outputs(network)


def _in_training(network: Network, mutable: Mutable, **keywords: object) -> _Call:
    """`Network.apply` in training mode, as a function of what `Network.train` takes."""
    return lambda weights, stats, inputs, key: network.apply(
        weights, stats, inputs, True, key, mutable, **keywords
    )


def _behaviour(network: Network, **keywords: object) -> tuple[bool, bool] | None:
    """Whether training draws, and whether its state follows the inputs. None if it fails."""
    try:
        call = _in_training(network, list(network.shapes[1]), **keywords)
        reached = dependence(call, *network.arguments(2))
    except Exception:  # the module refuses these keywords
        return None
    drawing = reached(False, False, False, True)[0]
    following = reached(False, False, True, False)[1]
    return any(jax.tree.leaves(drawing)), any(jax.tree.leaves(following))


def _unknown_modes(network: Network) -> dict[str, str]:
    """Beside an argument that sets the mode, any other is an option."""
    notices, parameters = {}, call_parameters(network.module)
    for name, parameter in parameters.items() if parameters.keys().isdisjoint(MODE_FLAGS) else ():
        if not isinstance(default := parameter.default, bool | str):
            continue
        tried = (True, False) if isinstance(default, bool) else (default, "train", "eval", "test")
        if len({_behaviour(network, **{name: value}) for value in tried} - {None}) > 1:
            notices[name] = (
                f"has an argument `{name}` that turns its dropout or its statistics on or off, and "
                f"it stays {default!r} in training and evaluation alike. Make it `train: bool`."
            )
    return notices


def _stuck_layers(network: Network) -> dict[str, str]:
    notices = {}
    if (drops := _dropouts(network, network.train)) and not any(drops):
        notices["dropout off"] = f"has dropout that stays off in training. {_GIVE_TRAIN}"
    if any(_dropouts(network, network.evaluate)):
        notices["dropout on"] = f"has dropout that stays on in evaluation. {_GIVE_TRAIN}"
    if "batch_stats" in network.shapes[1] and not (_behaviour(network) or (True, True))[1]:
        layers = jax.tree.leaves_with_path(network.shapes[1]["batch_stats"])
        if any("'var'" in jax.tree_util.keystr(path) for path, _ in layers):
            notices["frozen statistics"] = f"never updates its batch statistics. {_GIVE_TRAIN}"
    return notices


def _dropouts(network: Network, call: _Call) -> list[bool]:
    """For each call of a Linen dropout with a rate above 0, whether it drops."""
    found = []

    def watch(method: _Call, arguments: Any, keywords: Any, context: Any) -> object:
        outputs = method(*arguments, **keywords)
        layer = context.module
        if isinstance(layer, nn.Dropout) and context.method_name == "__call__" and arguments:
            found.extend([outputs is not arguments[0]] * (layer.rate != 0))
        return outputs

    with nn.intercept_methods(watch):
        jax.eval_shape(lambda *arguments: call(*arguments), *network.arguments(2))
    return found


def _of_outputs(network: Network) -> dict[str, str]:
    notices = {}
    call = _in_training(network, nn.DenyList("params"))
    outputs, written = jax.eval_shape(call, *network.arguments(2))
    fitting = [x for x in jax.tree.leaves(outputs) if x.shape == (2, network.num_classes)]
    named = hasattr(outputs, "logits") or (hasattr(outputs, "keys") and "logits" in outputs)
    if len(fitting) > 1 and not named:
        notices["outputs"] = (
            f"returns {len(fitting)} arrays with the shape of logits, and the first is trained and "
            'scored. To choose, return a dict with the key "logits".'
        )
    if any(jnp.iscomplexobj(x) for x in fitting[:1]):
        notices["complex"] = "returns complex logits, whose real part is used. Return real ones."
    for collection, values in written.items():
        paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(values)]
        if paths and "loss" in " ".join([collection, *paths]).lower():
            notices["sown"] = (
                f"sows values into `{collection}`, and they are not added to the loss. Penalise "
                "weights in the optimizer instead, as optax.add_decayed_weights does."
            )
    return notices
