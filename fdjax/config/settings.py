"""Every setting, declared once. Flags, help, validation and table columns follow from here."""

import dataclasses
import difflib
import reprlib
from collections.abc import Iterable
from typing import Any, Self

from fdjax.components import unnamed
from fdjax.config.presets import PRESETS, defaults
from fdjax.config.values import (
    Kind,
    by_device,
    choice,
    component,
    extensible,
    fading_law,
    integer,
    link_pair,
    optional,
    real,
    source,
    text,
)
from fdjax.errors import InputError


def _setting(default: Any, kind: Kind, meaning: str, *, radio: bool = False) -> Any:
    """Declare a setting. One that concerns the radio does not apply to independent learning."""
    metadata = {"kind": kind, "meaning": meaning, "radio": radio}
    return dataclasses.field(default=default, metadata=metadata)


def _radio(default: Any, kind: Kind, meaning: str) -> Any:
    return _setting(default, kind, meaning, radio=True)


_SHORT = reprlib.Repr()
_SHORT.maxstring = 200
_DECIBELS = real(-150, 150)
_CHANNEL_USES = integer(1, 10**8)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """The settings of one run. `fdjax sweep --help` describes each.

    A setting that is not given takes its value from the preset. Derive one Config from another
    with `replace`, which remembers what was given.
    """

    protocol: Any = _setting("HFD", extensible("protocol"), "How devices cooperate")
    link: Any = _radio("A-A", link_pair(), "Digital, analog or ideal, in each direction")
    channel_uses: int = _radio(2500, _CHANNEL_USES, "Uplink channel uses a round, T")
    channel_uses_down: int | None = _radio(
        None, optional(_CHANNEL_USES, "auto"), "Downlink channel uses a round; auto is T"
    )
    snr_up_db: float = _radio(0.0, _DECIBELS, "Uplink SNR, in dB")
    snr_down_db: float | None = _radio(
        None, optional(_DECIBELS, "auto"), "Downlink SNR, in dB; auto is 10 above the uplink's"
    )
    fading: Any = _radio("rayleigh", fading_law(), "The law of the channel gains")
    rician_factor: float = _radio(
        4.0, real(0, 1e9), "rician: power of the line of sight over the scatter's, linear"
    )
    fading_correlation: float = _radio(0.0, real(0, 1), "Of a gain with the last round's, ρ")
    path_loss_db: float | str = _radio(
        0.0, by_device(real(0, 150)), "The last device's loss, in dB; the others' fall evenly to 0"
    )
    csi_error: float = _radio(0.0, real(0, 1), "Share of a gain's mean power that is unknown, ε")
    participation: float = _radio(
        1.0, real(0, 1), "Chance that a device trains and sends in a round"
    )

    num_devices: int = _setting(10, integer(1), "Devices, K")
    samples_per_device: int = _setting(64, integer(1), "Training examples on each device")
    rounds: int = _setting(10, integer(1, 10**5), "Rounds of local training and exchange")
    local_steps: int = _setting(640, integer(1, 10**7), "Optimiser steps a device and round")
    batch_size: int = _setting(1, integer(1, 10**6), "Examples a step")
    learning_rate: float = _setting(0.001, real(1e-12, 1e12), "Step size, α")
    optimizer: Any = _setting("sgd", extensible("optimizer"), "The Optax optimiser")
    dataset: Any = _setting(
        "mnist-10k", source(), "mnist-10k, mnist, fashion_mnist, tfds:NAME, or your own files"
    )
    label_column: str | None = _setting(
        None, optional(text("a name or a number from 1"), "auto"), "A CSV file's column of labels"
    )
    input_shape: str | None = _setting(
        None,
        optional(
            text("a shape such as 28x28, 32x32x3 or 784", r"[1-9]\d*(x[1-9]\d*){0,2}"), "auto"
        ),
        "The shape of one example, where the file does not say",
    )
    holdout_fraction: float = _setting(
        0.2, real(0.001, 0.999), "Share of the examples kept for testing, if there is no test set"
    )
    test_size: int | None = _setting(
        None, optional(integer(1), "all"), "Test examples, a fixed random subset"
    )
    eval_every: int = _setting(0, integer(0), "Rounds between evaluations; 0 is the last only")
    model: Any = _setting("cnn", extensible("model"), "The network on each device")
    partition: str = _setting("iid", component("partition"), "How examples are dealt to devices")
    dirichlet_alpha: float = _setting(0.5, real(1e-6, 1e6), "dirichlet: smaller is more skewed")
    shards_per_device: int = _setting(2, integer(1), "shards: runs of one label on each device")
    scarce_labels: int = _setting(3, integer(1), "scarce: labels that are cut on each device")
    scarce_samples: int = _setting(1, integer(0), "scarce: examples left of each such label")
    seed: int = _setting(0, integer(0), "Seed of the split, start, example order, fading and noise")

    distill_weight: float = _setting(0.5, real(0, 1), "Weight of the teacher in the loss, β")
    temperature: float = _setting(1.0, real(1e-6, 1e6), "Divides the teacher's logits")
    hybrid_fraction: float = _setting(0.4, real(0, 1), "Share of HFD's steps on mean covariates")
    deviation_weight: float = _setting(
        0.0, real(0, 10), "HFD: share of a local example's deviation that is added to a mean"
    )
    mixup_samples: int = _setting(10, integer(1, 10**4), "FLD: mixtures that a device uploads")
    mixup_ratio: float = _setting(0.1, real(0, 0.5), "FLD: the lesser share in a mixture, λ")
    averaging: str = _radio("all", component("averaging"), "Whom the server averages over")

    quantization_bits: int = _radio(16, integer(1, 32), "Digital: bits a value, b")
    allocation: str = _radio("equal", component("allocation"), "Digital: how the uplink is shared")
    digital_q: str = _radio(
        "largest", choice(["largest", "least_distortion"]), "Digital: which q, of those that fit"
    )
    analog_sparsity: float = _radio(0.8, real(0, 1e6), "Analog: entries kept a channel use, q/T")
    analog_sparsity_down: float | None = _radio(
        None, optional(real(0, 1e6), "auto"), "Analog: the same for the downlink; auto follows"
    )
    projection: str = _radio("gaussian", component("projection"), "Analog: the random projection")
    projection_seed: int = _radio(0, integer(0), "Analog: seed of the projections")
    decoder: Any = _radio("amp", extensible("decoder"), "Analog: the sparse decoder")
    decoder_iterations: int = _radio(25, integer(1, 10**5), "Analog: iterations of the decoder")
    lasso_weight: float = _radio(0.05, real(0, 1), "lasso: λ, as a share of the λ that gives zero")
    power_control: str = _radio("full", component("power_control"), "Analog: uplink power policy")
    inversion_threshold: float = _radio(
        0.1, real(0, 1e6), "inversion: the least |h|² at which a device sends, linear"
    )
    scaling: str = _radio("unit", component("scaling"), "Analog: what the receiver's ν assumes")

    preset: str = _setting("paper", choice(PRESETS), "A named set of defaults")

    def __new__(cls, **given: Any) -> Self:
        refuse_unknown(given)
        config = super().__new__(cls)
        vars(config)["_given"] = tuple(given)
        return config

    def __post_init__(self) -> None:
        preset = defaults(read("preset", self.preset), read("protocol", unnamed(self.protocol)))
        values = {**vars(self), **preset, **self.given}
        vars(self).update({name: read(name, values[name]) for name in SETTINGS})

    def __repr__(self) -> str:
        return f"Config({', '.join(f'{name}={value!r}' for name, value in self.given.items())})"

    @property
    def given(self) -> dict[str, Any]:
        """The settings that were given, and not left to the preset."""
        return {name: getattr(self, name) for name in vars(self)["_given"]}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**{**self.given, **changes})


SETTINGS = {field.name: field for field in dataclasses.fields(Config)}


def resolve(config: Config) -> dict[str, Any]:
    """Every setting by name, with the downlink's filled in where they follow the uplink's."""
    values = {name: getattr(config, name) for name in SETTINGS}
    if config.channel_uses_down is None:
        values["channel_uses_down"] = config.channel_uses
    if config.snr_down_db is None:
        values["snr_down_db"] = config.snr_up_db + 10
    return values


def read(name: str, value: Any) -> Any:
    """The canonical form of one setting's value, which may be text."""
    kind = SETTINGS[name].metadata["kind"]
    try:
        return kind.read(value)
    except ValueError:
        raise InputError(f"{name} cannot be {_SHORT.repr(value)}. Give {kind.expected}.") from None


def refuse_unknown(names: Iterable[str]) -> None:
    """Refuse a name that is not a setting, and suggest the nearest."""
    for name in names:
        if name not in SETTINGS:
            close = ["channel_uses"] if name == "T" else difflib.get_close_matches(name, SETTINGS)
            hint = f"Did you mean {close[0]}?" if close else "See `fdjax sweep --help`."
            raise InputError(f"There is no setting called '{name}'. {hint}")
