import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pytest
from data_files import pack, refuse

from fdjax.data import load


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: {"x": x}, lambda x: [x], lambda x: (x, x)])
def test_a_pickle_is_known_whatever_its_name(tmp_path, protocol, wrap):
    content = pickle.dumps(wrap(np.zeros(3)), protocol)
    names = {"a": bytes, "a.npz": bytes, "a.mat": bytes, "a.csv": bytes, "a.gz": gzip.compress}
    for name, packer in (names | {"a.bz2": bz2.compress, "a.xz": lzma.compress}).items():
        (tmp_path / name).write_bytes(packer(content))
        refuse(tmp_path / name, "is a pickle.* numpy.savez")


def test_nothing_is_unpickled_in_a_folder_or_an_archive(tmp_path):
    class Trace:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    (folder := tmp_path / "set").mkdir()
    (folder / "data.p").write_bytes(pickle.dumps(Trace()))
    for path in (folder, pack(folder, ".zip"), pack(folder, ".tgz")):
        refuse(path, "is a pickle")
    np.save(folder / "x.npy", np.array([Trace()]))
    np.save(folder / "y.npy", [0])
    refuse(folder, "x.npy: holds pickled")
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["data.pt", "data.zip", "data.bin"])
def test_a_pytorch_file_is_a_pickle(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("data/data.pkl", pickle.dumps({}, 2))
        archive.writestr("data/version", "3\n")
    refuse(tmp_path / name, "is a pickle")


def test_a_pickle_beside_the_data_is_ignored(tmp_path):
    (tmp_path / "model.pkl").write_bytes(pickle.dumps({}))
    (tmp_path / "t.csv").write_text("class,a\nb,1\nc,2\nb,3\n")
    assert load(tmp_path).class_names == ("b", "c")
