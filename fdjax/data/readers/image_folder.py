"""A folder of images for each class, with or without train and test folders above them."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.inputs import Shape, shape_text
from fdjax.data.part import Part
from fdjax.data.readers.files import SPLITS, check_size, contents, reading

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 2**26
"""The most pixels in one image, before it is resized."""

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
_IMAGES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".ppm", ".pgm"}
_NOTES = {".txt", ".md", ".csv", ".json", ".xml", ".html", ".pdf", ".log", ".ini", ".db"}
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}

File = Path | IO[bytes]
Pixels = Shaped[np.ndarray, "height width channels"]


def holds_images(folder: Path) -> bool:
    """Whether there is an image where a class's folder would have it."""
    return any(
        path.suffix.lower() in _IMAGES
        for root in (folder, *filter(_split_of, _folders(folder)))
        for class_folder in _folders(root)
        for path in contents(class_folder)
    )


def read_image_folder(folder: Path, wanted: Shape | None) -> list[Part]:
    """The training images, and the test images if there are any, resized to a `wanted` shape."""
    roots = _roots(folder)
    files = [_image_files(root) for root in roots]
    images = read_images([path for paths in files for path in paths], wanted, folder)
    return [
        Part(inputs, np.array([path.parent.name for path in paths]), str(root))
        for root, paths, inputs in zip(
            roots, files, np.split(images, [len(files[0])]), strict=False
        )
    ]


def _folders(folder: Path) -> list[Path]:
    return [path for path in contents(folder) if path.is_dir()]


def _split_of(folder: Path) -> str | None:
    """A folder called train is a split if it holds folders, and else a class, as bus is."""
    return SPLITS.get(folder.name.lower()) if _folders(folder) else None


def _roots(folder: Path) -> list[Path]:
    """The folders that hold the classes' folders: for training and, if there is one, testing."""
    splits: dict[str, Path] = {}
    for path in _folders(folder):
        if (split := _split_of(path)) and splits.setdefault(split, path) != path:
            raise InputError(
                f"{folder}: {splits[split].name} and {path.name} are ambiguous. Move one away."
            )
    if "train" not in splits:
        return [folder]
    for path in _folders(folder):
        if path.name.lower() in SPLITS and not _split_of(path):
            raise InputError(
                f"{path}: has no folder for each class. Sort its images into such folders, or "
                f"give {splits['train']} to hold out some of the training images."
            )
    test = splits.get("test") or splits.get("validation")
    return [splits["train"], test] if test else [splits["train"]]


def _image_files(root: Path) -> list[Path]:
    files = []
    for folder in _folders(root):
        paths = [path for path in contents(folder) if path.suffix.lower() not in _NOTES]
        if not paths:
            raise InputError(f"{folder}: holds no images. Add this class's images or remove it.")
        for path in paths:
            if path.suffix.lower() not in _IMAGES or path.is_dir():
                raise InputError(
                    f"{path}: is not an image file ({', '.join(sorted(_IMAGES))}). Convert it or "
                    "move it away: a class's folder holds its images directly."
                )
        files += paths
    return files


def read_images(
    paths: Sequence[File], wanted: Shape | None, folder: Path | str
) -> Shaped[np.ndarray, "examples height width channels"]:
    """All images with the same channels: colour if any has it, and alpha if any is transparent."""
    target = wanted if wanted and len(wanted) == 3 else None
    if target and target[2] not in _MODES:
        raise InputError(f"input_shape asks for {target[2]} channels. Image files have 1 to 4.")
    if target:
        check_size(folder, len(paths) * target[0] * target[1] * target[2], "Lower input_shape.")
    images: list[Pixels] = []
    has_colour = has_alpha = False
    for path in paths:
        images.append(image := _read(path, target))
        first = images[0]
        if image.shape[:2] != first.shape[:2]:
            raise InputError(
                f"{path}: is {shape_text(image.shape[:2])}, but {paths[0]} is "
                f"{shape_text(first.shape[:2])}. Set input_shape, such as 32x32x3, to resize all."
            )
        if image.dtype != first.dtype:
            raise InputError(f"{path}: has another bit depth than {paths[0]}. Save all alike.")
        has_colour |= image.shape[2] >= 3
        has_alpha |= image.shape[2] % 2 == 0
        colours = 3 if has_colour else 1
        check_size(folder, len(paths) * image[..., 0].nbytes * (colours + has_alpha))
    stacked = np.full((len(paths), *first.shape[:2], colours + has_alpha), 255, first.dtype)
    for slot, image in zip(stacked, images, strict=True):
        slot[..., :colours] = image[..., : 3 if image.shape[2] >= 3 else 1]
        if image.shape[2] % 2 == 0:
            slot[..., -1] = image[..., -1]
    return stacked


def _read(path: File, target: Shape | None) -> Pixels:
    from PIL import Image, ImageOps

    with reading(path, "an image", "Replace or remove it."), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # MAX_PIXELS is lower
        try:
            opened = Image.open(path, formats=_FORMATS)
        except Image.DecompressionBombError as error:
            raise _too_large(path) from error
        with opened:
            if opened.width * opened.height > MAX_PIXELS:
                raise _too_large(path)
            if opened.format != "MPO" and getattr(opened, "is_animated", False):
                raise InputError(f"{path}: holds several frames. Save each as a file of its own.")
            image = ImageOps.exif_transpose(opened) or opened
            image = image.convert(_mode(image, target))
        if target:
            image = image.resize((target[1], target[0]), Image.Resampling.BILINEAR)
        return np.atleast_3d(np.asarray(image))


def _mode(image: "Image", target: Shape | None) -> str:
    """The plainest of Pillow's modes that loses nothing, or the one with the target's channels."""
    if image.mode.startswith(("I", "F")):  # grey, in more than 8 bits
        return "F"
    if target:
        return _MODES[target[2]]
    is_grey = image.mode in ("1", "L", "LA")
    if image.mode == "P":
        palette = image.getpalette() or []
        is_grey = palette[0::3] == palette[1::3] == palette[2::3]
    is_transparent = (
        image.has_transparency_data and np.asarray(image.convert("RGBA"))[..., 3].min() < 255
    )
    return _MODES[(1 if is_grey else 3) + bool(is_transparent)]


def _too_large(path: File) -> InputError:
    return InputError(f"{path}: is over the limit of {MAX_PIXELS:,} pixels an image. Shrink it.")
