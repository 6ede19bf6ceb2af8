"""A picture of some training examples with their labels, as a model is fed them."""

import math

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdjax.data.dataset import Dataset
from fdjax.data.inputs import is_sequence, shape_text
from fdjax.data.scaling import by_channel
from fdjax.report.figures.style import Look, PaperFigure, paper_style, text_legend
from fdjax.report.labels import LETTERS_AN_INCH, elide, wrap

_IMAGES, _IMAGES_ACROSS, _IMAGE_INCHES = 40, 10, 1.0
_PLOTS, _PLOTS_ACROSS, _PLOT_INCHES = 12, 4, (2.5, 1.7)
_ROWS_A_PLOT, _MOST_MARKED, _MOST_CHANNELS = 15, 30, 10

ByClass = list[Int[np.ndarray, " _"]]


def draw_examples(dataset: Dataset, title: str = "") -> Figure:
    """Images as pictures, sequences as a line a channel, and rows as lines in a panel a class."""
    shape = dataset.train_inputs.shape[1:]
    shuffled = np.random.default_rng(0).permutation(dataset.train_order)
    labels = dataset.train_labels[shuffled]
    present = np.unique(labels)
    is_image = len(shape) == 3 and not is_sequence(shape)
    by_class = [shuffled[labels == label] for label in present[: _IMAGES if is_image else _PLOTS]]
    with paper_style():
        figure = PaperFigure(layout="constrained")
        draw = _draw_images if is_image else _draw_sequences if len(shape) > 1 else _draw_rows
        note = f"Training examples of shape {shape_text(shape)}. {draw(figure, dataset, by_class)}"
        if len(by_class) < len(present):
            note += f" Shown: the first {len(by_class)} of {len(present):,} classes."
        inches = figure.get_figwidth()
        if title:
            figure.suptitle(elide(title, int(0.8 * inches * LETTERS_AN_INCH)), parse_math=False)
        figure.supxlabel(wrap(note, 1.1 * inches), x=0.01, ha="left", fontsize=7, color="0.3")
    return figure


def _draw_images(figure: Figure, dataset: Dataset, by_class: ByClass) -> str:
    across = _across(len(by_class), _IMAGES_ACROSS)
    chosen = _in_turn(by_class, min(_IMAGES, 4 * across))
    images = dataset.features(dataset.train_inputs[chosen]).astype(float)
    channels, note = images.shape[-1], ""
    if dataset.origin.is_complex:
        images, note = np.hypot(images[..., :1], images[..., 1:2]), "Magnitudes are drawn. "
    elif channels in (3, 4):
        images, note = images[..., :3], "The fourth channel is not drawn. " * (channels == 4)
    elif channels > 1:
        images, note = images[..., :1], "The first channel is drawn. "
    low, high = images.min(), images.max()
    images = (images - low) / (high - low or 1)
    inches = (_IMAGE_INCHES, _IMAGE_INCHES + 0.2)
    for axes, image in zip(_panels(figure, dataset, chosen, across, inches), images, strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_axis_off()
    return f"{note}Black is {low:.3g} and white is {high:.3g}."


def _draw_sequences(figure: Figure, dataset: Dataset, by_class: ByClass) -> str:
    across = _across(len(by_class), _PLOTS_ACROSS)
    chosen = _in_turn(by_class, 3 * across)
    panels = _panels(figure, dataset, chosen, across, _PLOT_INCHES)
    for axes, index in zip(panels, chosen, strict=True):
        channels = by_channel(dataset.features(dataset.train_inputs[[index]]))
        lines = _plot(axes, channels[:_MOST_CHANNELS], Look(linewidth=0.8))
    is_pair = dataset.origin.is_complex and len(lines) == 2
    names = ["real", "imaginary"] if is_pair else [f"channel {n + 1}" for n in range(len(lines))]
    text_legend(figure, list(zip(names, lines, strict=True)))
    hidden = f" Shown: {len(lines)} of {len(channels)} channels." * (len(lines) < len(channels))
    return f"Each panel is one example, step by step.{hidden}"


def _draw_rows(figure: Figure, dataset: Dataset, by_class: ByClass) -> str:
    firsts = [members[0] for members in by_class]
    panels = _panels(figure, dataset, firsts, min(len(firsts), _PLOTS_ACROSS), _PLOT_INCHES)
    for axes, members in zip(panels, by_class, strict=True):
        rows = dataset.features(dataset.train_inputs[members[:_ROWS_A_PLOT]])
        _plot(axes, rows, Look(color="#004488", alpha=0.4, linewidth=0.7))
    return f"Each line is one example, feature by feature, with up to {_ROWS_A_PLOT} in a panel."


def _plot(axes: Axes, lines: Float[np.ndarray, "lines places"], look: Look) -> list[Line2D]:
    places = np.arange(1, lines.shape[1] + 1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    look["marker"] = "." if len(places) <= _MOST_MARKED else ""
    return axes.plot(places, lines.T, **look)


def _across(classes: int, most: int) -> int:
    """Columns such that each holds one class, if the classes are few enough."""
    return most // classes * classes or most


def _in_turn(by_class: ByClass, count: int) -> list[int]:
    """An example of each class, then a second of each, and so on."""
    turns = [members[n] for n in range(count) for members in by_class if n < len(members)]
    return turns[: max(count, len(by_class))]


def _panels(
    figure: Figure, dataset: Dataset, chosen: list[int], across: int, inches: tuple[float, float]
) -> list[Axes]:
    """Axes on one vertical scale, each under the label of one chosen example."""
    across = min(across, len(chosen))
    down = math.ceil(len(chosen) / across)
    figure.set_size_inches(max(across * inches[0], 5), down * inches[1] + 0.7)
    panels: list[Axes] = []
    for place, label in enumerate(dataset.train_labels[chosen]):
        axes = figure.add_subplot(down, across, place + 1, sharey=panels[0] if panels else None)
        name = elide(dataset.class_names[label], int(inches[0] * LETTERS_AN_INCH))
        axes.set_title(name, fontsize=8, parse_math=False)
        axes.tick_params(labelleft=place % across == 0)
        panels.append(axes)
    return panels
