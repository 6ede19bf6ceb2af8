"""The settings of a run as a whole. Every other is declared by the component that reads it."""

import dataclasses
from typing import Any

from fdjax.config.presets import PRESETS
from fdjax.core import kinds
from fdjax.core.measures import NEEDED
from fdjax.core.settings.declaring import DATA, RADIO, setting
from fdjax.models.freezing import PATTERNS
from fdjax.models.start import STARTS

_USES = kinds.or_word(kinds.integer(1, 10**8), NEEDED)


@dataclasses.dataclass
class General:
    """What no one component owns."""

    protocol: Any = setting("HFD", "How devices cooperate")
    model: Any = setting(
        "cnn",
        "The network on each device",
        kind=kinds.by_device(kinds.component("model"), "cnn+mlp"),
    )
    task: Any = setting("classification", "What is learnt, with its loss and scores")
    start: Any = setting(None, "What the models start from", kind=STARTS)
    trainable: str | None = setting(
        None,
        "Patterns of the paths of the weights that train; the others are frozen",
        kind=kinds.optional(PATTERNS, "all"),
        label="Trainable weights",
    )
    local_epochs: int | str | None = setting(
        None,
        "Passes over a device's examples in a round, in place of local_steps",
        kind=kinds.optional(kinds.by_device(kinds.integer(1, 10**7), "5/1"), "none"),
        label="Local epochs per round",
    )
    rounds: int = setting(10, "Rounds of local training and exchange", low=1, high=10**5)
    eval_every: int = setting(0, "Rounds between evaluations; 0 is the last only", low=0)
    seed: int = setting(0, "Seed of the split, start, example order, fading and noise", low=0)
    preset: str = setting("paper", "A named set of defaults", choices=PRESETS)

    num_devices: int = setting(10, "Devices, K", low=1, label="Number of devices, K", group=DATA)
    samples_per_device: int | str = setting(
        64,
        "Training examples on each device",
        kind=kinds.or_word(kinds.by_device(kinds.integer(1), "10/50"), "all"),
        label="Training examples per device",
        group=DATA,
    )
    partition: Any = setting("iid", "How examples are split among the devices", group=DATA)
    validation_fraction: float = setting(
        0.0,
        "Share of each device's examples that it is scored on, and never trains on",
        low=0,
        high=0.999,
        label="Validation share",
        group=DATA,
    )
    test_size: int | None = setting(
        None,
        "Test examples, a fixed random subset",
        kind=kinds.optional(kinds.integer(1), "all"),
        label="Test set size (examples)",
        group=DATA,
    )

    link: Any = setting(
        "A-A",
        "Digital, analog or ideal, in each direction, or a vote going up",
        kind=kinds.link_pair(),
        label="Link (uplink-downlink)",
        group=RADIO,
    )
    channel_uses: int | str = setting(
        2500,
        "Complex channel uses a round on the uplink, T, or as many as the payload needs",
        kind=_USES,
        label="Channel uses per round, T",
        group=RADIO,
    )
    channel_uses_down: int | str | None = setting(
        None,
        "The same for the downlink; auto is T",
        kind=kinds.optional(_USES, "auto"),
        label="Downlink channel uses per round",
        group=RADIO,
    )
