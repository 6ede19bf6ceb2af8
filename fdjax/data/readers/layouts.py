"""From a file, a folder or an archive to the reader for it."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fdjax.core import InputError, tell
from fdjax.data.part import Part
from fdjax.data.readers import hdf5, tables
from fdjax.data.readers.archives import archive_suffix, unpacked
from fdjax.data.readers.content import form_of, refuse_stand_in, stand_in
from fdjax.data.readers.files import contents, is_stray, split_name
from fdjax.data.readers.idx_folder import is_idx, read_idx_folder
from fdjax.data.readers.image_folder import holds_images, read_image_folder
from fdjax.data.readers.matlab import read_mat
from fdjax.data.readers.npy import holds_data, npy_files, read_npy, read_npy_files, read_npz
from fdjax.data.readers.pickles import refuse_pickle
from fdjax.data.readers.published import cifar, emnist, leaf, medmnist, radioml, svhn
from fdjax.data.readers.request import TABLE_SETTINGS, Request

FORMS = (
    "a .npz, .npy, .mat or .h5 file, a table, a folder of IDX files, a folder of images for each "
    "class, a published data set such as CIFAR, or a zip or tar archive of one of these"
)
_SOUGHT_FIRST = (".npz", ".mat", ".csv", ".tsv")
_ARRAYS = (".npz", ".npy", ".mat", *hdf5.SUFFIXES)
_SPLIT_ENDINGS = {
    **dict.fromkeys([".train", ".trn", ".tra", ".data"], "train"),
    **dict.fromkeys([".test", ".tst", ".tes"], "test"),
}
_MOST_OPENED = 100  # of a folder's files, to see what they hold
_MOST_ARCHIVES = 2  # one inside the other
_MOST_FOLDERS = 4  # that hold nothing but the next


def read_path(path: Path, request: Request, archives: int = 0) -> list[Part]:
    """The training examples, and the test examples if there are any.

    `archives` counts those that the path was unpacked from.
    """
    if not path.is_dir():
        return _read_file(path, request, archives)
    folder = path
    for _ in range(_MOST_FOLDERS):
        if parts := _read_folder(folder, request, archives):
            return parts
        if len(below := [each for each in contents(folder) if each.is_dir()]) != 1:
            break
        folder = below[0]
    packed = [each for each in contents(path) if archive_suffix(each) and each.is_file()]
    if packed:
        return _read_file(_the_one(packed, path), request, archives)
    for place in (folder, *folder.parents[: len(folder.relative_to(path).parts)]):
        if found := list(filter(_holds_examples, contents(place)[:_MOST_OPENED])):
            return _read_file(_the_one(found, place), request, archives)
    held = ", ".join(each.name for each in contents(folder)[:8]) or "nothing"
    inside = (
        each for each in folder.rglob("*") if not any(map(is_stray, each.relative_to(folder).parts))
    )
    cause = next(filter(None, map(stand_in, islice(inside, _MOST_OPENED))), "")
    raise InputError(f"{path}: holds no data set, but {held}. Give {FORMS}. {cause}".rstrip())


def _holds_examples(path: Path) -> bool:
    """By its content, which is asked only where no name in a folder tells."""
    return path.is_file() and (_form(path) in _ARRAYS or tables.looks_like_table(path))


def _read_folder(folder: Path, request: Request, archives: int) -> list[Part] | None:
    """The plain forms come first. Where they cannot be meant, a published layout may be."""
    files = [path for path in contents(folder) if path.is_file()]
    if any(map(is_idx, files)):
        request.allow(folder)
        return read_idx_folder(folder)
    first = [path for path in files if path.suffix.lower() in _SOUGHT_FIRST]
    try:
        if holds_images(folder):
            request.allow(folder)
            return read_image_folder(folder, request.shape)
        chosen = _the_one(first, folder) if first else None
    except InputError:
        if parts := _read_published(folder, request):
            return parts
        raise
    if (request.variant or not chosen) and (parts := _read_published(folder, request)):
        return parts
    if chosen:
        _tell_of_rival(chosen, files)
        return _read_file(chosen, request, archives)
    if holds_data(arrays := npy_files(folder)) or (len(arrays) > 1 and request.array_names):
        request.allow(folder, "array_names", "task")
        return read_npy_files(arrays, folder, request.array_names)
    if others := list(filter(_is_sought_last, files)):
        return _read_file(_the_one(others, folder), request, archives)
    for path in files[:_MOST_OPENED]:
        refuse_pickle(path)
    return None


def _tell_of_rival(chosen: Path, files: list[Path]) -> None:
    """A sample_submission.csv is sought before the train.parquet beside it."""
    others = [path for path in files if _is_sought_last(path) or archive_suffix(path)]
    rivals = [path for path in others if _split(path)[0] == "train"]
    if rivals and _split(chosen)[0] != "train":
        tell(f"{chosen}: is read, and {rivals[0].name} is not. For that one, give its path.")


def _is_sought_last(path: Path) -> bool:
    """A .txt file is more often a note than a table."""
    suffix = _suffix(path)
    return suffix in (".npy", *hdf5.SUFFIXES) or (tables.is_table(path) and suffix != ".txt")


def _read_published(folder: Path, request: Request) -> list[Part] | None:
    for publisher in (cifar, emnist, leaf):
        if parts := publisher.read_folder(folder, request):
            return parts
    found = tables.read_table_folder(folder, _table_options(request), request.shape)
    if found:
        request.allow(folder, *TABLE_SETTINGS, "task")
    return found


def _read_file(path: Path, request: Request, archives: int) -> list[Part]:
    refuse_stand_in(path)
    refuse_pickle(path)
    if (form := _form(path)) in (".zip", ".tar"):
        return _read_archive(path, request, archives)
    if form == "table":
        return _read_tables(path, _test_file(path), request)
    if is_idx(path):
        raise InputError(f"{path}: is a file of an IDX data set. Give the folder that holds it.")
    svhn.refuse_full_numbers(path)
    if parts := cifar.read_file(path, request) or emnist.read_file(path, request):
        return parts
    if _suffix(path) == ".json":
        test = _test_file(path)
        return leaf.read_files([path], [test] if test else [], request)
    parts = _read_arrays(path, request)
    if len(parts) == 1 and (test := _test_file(path)):
        refuse_pickle(test)
        parts.append(_read_arrays(test, request)[-1])
    return svhn.with_names(parts, path)


def _read_arrays(path: Path, request: Request) -> list[Part]:
    suffix = _form(path)
    if suffix not in _ARRAYS:
        raise InputError(
            f"{path}: is not in a form that fdjax reads. Unpack or convert it to {FORMS}."
        )
    names = request.array_names
    if suffix in hdf5.SUFFIXES and not names and (parts := radioml.read_file(path, request)):
        return parts
    request.allow(path, "array_names", "task")
    if suffix == ".npz":
        medmnist.check(parts := read_npz(path, names), path, request.task)
        return parts
    if suffix == ".mat":
        return read_mat(path, request.shape, names, request.task)
    return read_npy(path, names) if suffix == ".npy" else hdf5.read_hdf5(path, names)


def _read_tables(train: Path, test: Path | None, request: Request) -> list[Part]:
    request.allow(train, *TABLE_SETTINGS, "task")
    if test:
        refuse_pickle(test)
    options = _table_options(request)
    return tables.read_table([train], [test] if test else [], options, request.shape)


def _table_options(request: Request) -> tables.TableOptions:
    names = (*TABLE_SETTINGS, "holdout_fraction", "task")
    return tables.TableOptions(**{name: getattr(request, name) for name in names})


def _read_archive(path: Path, request: Request, archives: int) -> list[Part]:
    """An archive is read as what it holds, with the test archive beside it if there is one."""
    if archives == _MOST_ARCHIVES:
        raise InputError(f"{path}: is an archive inside two others. Unpack it yourself.")
    with ExitStack() as stack:
        folders: dict[Path, Path] = {}

        def unpack(archive: Path) -> Path:
            spared = unpacked(archive, lambda names: emnist.spare(names, request.variant))
            folders[archive] = inner = stack.enter_context(spared)
            held = contents(inner)
            return held[0] if len(held) == 1 else inner

        inner, test = unpack(path), _test_file(path)
        if test and (table := _lone_table(inner)):
            if not (other := _lone_table(unpack(test))):
                raise InputError(
                    f"{test}: does not hold one table, as {path.name} does. Unpack both."
                )
            parts = _read_tables(table, other, request)
        else:
            parts = read_path(inner, request, archives + 1)
            if test and (len(parts) == 1 or parts[-1].held_out):
                parts.append(read_path(unpack(test), request, archives + 1)[-1])
                if any(x.held_out or x.encoded != parts[0].encoded for x in parts):
                    raise InputError(
                        f"{path}: it and {test.name} do not each hold just one table, so "
                        "their gaps and categories cannot be treated alike. Unpack both."
                    )
    for archive, folder in folders.items():
        parts = [replace(p, source=p.source.replace(str(folder), str(archive))) for p in parts]
    return parts


def _lone_table(path: Path) -> Path | None:
    """This table, or the only one in a folder, beside notes or under folders with nothing else."""
    if path.is_file():
        return path if _form(path) == "table" else None
    held = contents(path)
    if len(held) > 1:
        named = [each for each in held if each.is_dir() or not _is_note(each)]
        held = named or list(filter(_holds_examples, held))
    return _lone_table(held[0]) if len(held) == 1 else None


def _is_note(path: Path) -> bool:
    """Whether a search of its folder passes this file over."""
    is_data = path.suffix.lower() in _SOUGHT_FIRST or _is_sought_last(path)
    return not (is_data or archive_suffix(path))


def _form(path: Path) -> str | None:
    """Only an ending that names a format of arrays, JSON or an archive is taken at its word."""
    if archive_suffix(path):
        return ".zip"
    if _suffix(path) in (*_ARRAYS, ".json"):
        return _suffix(path)
    return "table" if tables.table_form(path) else form_of(path)


def _suffix(path: Path) -> str:
    return archive_suffix(path) or tables.suffix(path)


def _split(path: Path) -> tuple[str | None, str]:
    """The split that a file's name mentions, or else its ending does, as in sat.trn."""
    split, rest = split_name(path.name[: len(path.name) - len(_suffix(path))])
    return split or _SPLIT_ENDINGS.get(_inner_suffix(path)), rest


def _inner_suffix(path: Path) -> str:
    return "." + _suffix(path)[1:].partition(".")[0]


def _the_one(files: list[Path], folder: Path) -> Path:
    """The file to read among a folder's: the only one, or the only one for training."""
    chosen, *others = [path for path in files if _split(path)[0] == "train"] or files
    unpaired = [path for path in files if path != chosen and _split(path)[0] == "test"]
    if others or (unpaired and not _test_file(chosen)):
        rival = (others or unpaired)[0]
        raise InputError(
            f"{folder}: is ambiguous, as it holds {chosen.name} and {rival.name}. "
            "Give the path of one file, or name a pair alike, as train.csv and test.csv are."
            + " Or name .npy files with array_names=INPUTS+LABELS."
            * (_suffix(rival) == ".npy")
        )
    return chosen


def _test_file(path: Path) -> Path | None:
    """The file beside a training file whose name says test where this one's says train."""
    split, rest = _split(path)
    if split != "train":
        return None
    by_ending = _inner_suffix(path) in _SPLIT_ENDINGS
    matches = [
        other
        for other in contents(path.parent)
        if _split(other) == ("test", rest) and not other.is_dir()
        if _suffix(other) == _suffix(path) or (by_ending and _inner_suffix(other) in _SPLIT_ENDINGS)
    ]
    if len(matches) > 1:
        raise InputError(
            f"{path}: its test file is ambiguous, as {matches[0].name} and {matches[1].name} are "
            "both beside it. Move one away."
        )
    for match in matches:
        refuse_stand_in(match)
    return matches[0] if matches else None
