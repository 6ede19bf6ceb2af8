"""The built-in components: a table for each setting that chooses one, and a line for each choice.

Raise a part's version whenever its numbers change by more than rounding. Stored runs that used it
are then done again, and all others are kept.
"""

import enum
from typing import NamedTuple


class Part(NamedTuple):
    """A built-in component."""

    home: str  # module:attribute
    version: int = 1


class Made(enum.Enum):
    """Who makes a setting's choice into a component."""

    ON_DEMAND = enum.auto()  # whoever asks gets an instance, or a function that takes `arguments`
    LATER = enum.auto()  # whoever asks gets it to call, even if it is a class
    BY_THE_BUILDER = enum.auto()  # it needs more than settings, so others get its class
    IN_PAIRS = enum.auto()  # the builder makes one for each direction, and others get the setting


class Table(NamedTuple):
    """The choices of one setting, and what a user's own must be."""

    parts: dict[str, Part]
    base: str | None = None  # the class that it is an instance of, once built
    arguments: int = 0  # for a function: how many leading arguments its caller gives it
    keywords: tuple[str, ...] = ()  # those that its caller gives it by name
    made: Made = Made.ON_DEMAND


# The versions of what every run uses.
SHARED = {"data": 1, "training": 1, "evaluation": 1, "radio": 1, "exchange": 1, "bill": 1}

# Of what stands in for a part at some sizes. A stored run without it had the part itself.
RARE = {"sampling of very many": 2}

# Of what only some runs use, and no table lists.
OPTIONAL = {"cell": 1, "clock": 1, "waiting": 1, "graph": 1, "tiers": 1}

TABLES = {
    "protocol": Table(
        {
            "IL": Part("fdjax.protocols.independent:IndependentLearning"),
            "FL": Part("fdjax.protocols.federated:FederatedLearning"),
            "FD": Part("fdjax.protocols.distillation:FederatedDistillation"),
            "HFD": Part("fdjax.protocols.hybrid:HybridDistillation"),
            "FLD": Part("fdjax.protocols.baselines.server_distillation:ServerDistillation"),
            "SignSGD": Part("fdjax.protocols.baselines.sign_sgd:SignSGD"),
            "SCAFFOLD": Part("fdjax.protocols.baselines.scaffold:Scaffold"),
            "FedMD": Part("fdjax.protocols.baselines.public_distillation:PublicDistillation"),
            "Sketch": Part("fdjax.protocols.sketch.protocol:sketch", version=2),
            "Slices": Part("fdjax.protocols.slices.protocol:Slices"),
        },
        base="fdjax.protocols:Protocol",
        made=Made.BY_THE_BUILDER,
    ),
    "model": Table(
        {
            "cnn": Part("fdjax.models.networks:CNN"),
            "mlp": Part("fdjax.models.networks:MLP"),
            "linear": Part("fdjax.models.networks:Linear"),
            "resnet": Part("fdjax.models.resnet:ResNet"),
            "lstm": Part("fdjax.models.lstm:LSTM"),
        },
        keywords=("rngs",),
        made=Made.BY_THE_BUILDER,
    ),
    "optimizer": Table(
        {
            "sgd": Part("optax:sgd"),
            "adam": Part("optax:adam"),
            "adamw": Part("optax:adamw"),
            "rmsprop": Part("optax:rmsprop"),
        },
        arguments=1,
        made=Made.LATER,
    ),
    "loss": Table({"cross_entropy": Part("fdjax.training.losses:cross_entropy")}, arguments=2),
    "partition": Table(
        {
            "iid": Part("fdjax.data.partitions:iid"),
            "dirichlet": Part("fdjax.data.partitions:dirichlet"),
            "shards": Part("fdjax.data.partitions:shards"),
            "scarce": Part("fdjax.data.partitions:scarce"),
            "natural": Part("fdjax.data.partitions:natural"),
            "pool": Part("fdjax.data.partitions:pool"),
        },
        made=Made.BY_THE_BUILDER,
    ),
    "averaging": Table(
        {
            "all": Part("fdjax.protocols.averaging:OverAll"),
            "heard": Part("fdjax.protocols.averaging:OverHeard"),
        },
        base="fdjax.protocols:Averaging",
    ),
    "sender_step": Table(
        {"none": Part("fdjax.exchange.sending:NoStep")}, base="fdjax.exchange:SenderStep"
    ),
    "scheduling": Table(
        {
            "all": Part("fdjax.exchange.sending:NoStep"),
            "random": Part("fdjax.exchange.scheduling:Random"),
            "round_robin": Part("fdjax.exchange.scheduling:RoundRobin"),
            "best_channel": Part("fdjax.exchange.scheduling:BestChannel"),
            "best_update": Part("fdjax.exchange.scheduling:BestUpdate"),
        },
        base="fdjax.exchange:SenderStep",
    ),
    "attack": Table(
        {
            "sign_flip": Part("fdjax.exchange.attacks:SignFlip"),
            "noise": Part("fdjax.exchange.attacks:Noise"),
            "label_flip": Part("fdjax.exchange.attacks:LabelFlip"),
        },
        base="fdjax.exchange:Attack",
    ),
    "aggregator": Table(
        {
            "mean": Part("fdjax.exchange.aggregation:Mean"),
            "median": Part("fdjax.exchange.robust:Median"),
            "trimmed_mean": Part("fdjax.exchange.robust:TrimmedMean"),
            "krum": Part("fdjax.exchange.robust:Krum"),
        },
        base="fdjax.exchange:Aggregator",
    ),
    "server_optimizer": Table(
        {
            "sgd": Part("optax:sgd"),
            "momentum": Part("fdjax.exchange.server_optimizer:momentum"),
            "adam": Part("optax:adam"),
            "adamw": Part("optax:adamw"),
            "rmsprop": Part("optax:rmsprop"),
        },
        arguments=1,
        made=Made.LATER,
    ),
    "link": Table(
        {
            "D": Part("fdjax.links.digital:digital"),
            "A": Part("fdjax.links.analog:analog"),
            "I": Part("fdjax.links.ideal:Ideal"),
            "V": Part("fdjax.links.vote:vote"),
        },
        base="fdjax.links:Link",
        made=Made.IN_PAIRS,
    ),
    "fading": Table(
        {
            "rayleigh": Part("fdjax.radio.fading:Rayleigh"),
            "rician": Part("fdjax.radio.fading:Rician"),
            "none": Part("fdjax.radio.fading:NoFading"),
            "tdl_a": Part("fdjax.radio.delay_lines:TdlA"),
            "tdl_c": Part("fdjax.radio.delay_lines:TdlC"),
        },
        base="fdjax.radio:Fading",
        made=Made.BY_THE_BUILDER,
    ),
    "projection": Table(
        {
            "gaussian": Part("fdjax.coding.projection:Gaussian"),
            "dct": Part("fdjax.coding.cosine:Cosine"),
        },
        keywords=("rows", "columns"),
        made=Made.LATER,
    ),
    "decoder": Table(
        {
            "amp": Part("fdjax.coding.message_passing:amp"),
            "lasso": Part("fdjax.coding.lasso:Lasso"),
            "bayes": Part("fdjax.coding.bayes:bayes_amp"),
        },
        arguments=3,
    ),
    "power_control": Table(
        {
            "full": Part("fdjax.radio.power:FullPower"),
            "inversion": Part("fdjax.radio.power:Inversion"),
            "optimal": Part("fdjax.radio.power:OptimalPower"),
            "truncated": Part("fdjax.radio.truncation:Truncated"),
        },
        base="fdjax.radio:PowerControl",
    ),
    "beamformer": Table(
        {
            "optimized": Part("fdjax.radio.beamforming:Optimized", version=2),
            "blind": Part("fdjax.radio.blind:Blind"),
        },
        base="fdjax.radio:Beamformer",
    ),
    "scaling": Table(
        {
            "unit": Part("fdjax.radio.scaling:Scaling"),
            "mmse": Part("fdjax.radio.scaling:MmseScaling"),
            "unbiased": Part("fdjax.radio.scaling:UnbiasedScaling"),
        },
        base="fdjax.radio:Scaling",
    ),
    "allocation": Table(
        {
            "equal": Part("fdjax.radio.capacity:equal"),
            "quality": Part("fdjax.radio.capacity:by_quality"),
        },
        arguments=1,
    ),
    "compressor": Table(
        {
            "auto": Part("fdjax.coding.compressors:compressor_for"),
            "dense": Part("fdjax.coding.rounding:Dense"),
            "top_k": Part("fdjax.coding.rounding:TopK"),
            "random_k": Part("fdjax.coding.unbiased:RandomK"),
            "qsgd": Part("fdjax.coding.unbiased:Qsgd"),
            "eden": Part("fdjax.coding.unbiased:Eden"),
        },
        base="fdjax.coding:Compressor",
    ),
    "controller": Table(
        {
            "none": Part("fdjax.exchange.controllers:NoController"),
            "fedl": Part("fdjax.exchange.fedl:Fedl"),
        },
        base="fdjax.exchange:Controller",
    ),
    "task": Table(
        {
            "classification": Part("fdjax.tasks:Classification"),
            "regression": Part("fdjax.tasks:Regression"),
        },
        base="fdjax.tasks:Task",
        made=Made.BY_THE_BUILDER,
    ),
    "augment": Table(
        {
            "none": Part("fdjax.training.augmenting:unchanged"),
            "crop_flip": Part("fdjax.training.augmenting:crop_flip"),
        },
        arguments=2,
    ),
    "learning_rate_decay": Table({}, arguments=1),  # a number, or a user's function
}


def is_built_in(table: str, value: object) -> bool:
    """Whether a value is the name of one of fdjax's own parts."""
    return isinstance(value, str) and value in TABLES[table].parts


def versions() -> dict[str, int]:
    """Every part's version, by a name such as "decoder amp"."""
    return (
        SHARED
        | RARE
        | OPTIONAL
        | {
            f"{table} {name}": part.version
            for table in TABLES
            for name, part in TABLES[table].parts.items()
        }
    )
