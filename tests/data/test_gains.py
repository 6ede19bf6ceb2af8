import os
import pickle

import numpy as np
import pytest
from scipy.io import savemat

from fdjax import Config, InputError
from fdjax.config.grid import expand, make_grid
from fdjax.data.readers import files
from fdjax.data.readers.gains import read_gains
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.siting import build_radio

ROUNDS, DEVICES = 4, 3
UP = np.arange(1, 13).reshape(ROUNDS, DEVICES) * (1 - 0.5j)
DOWN = UP[::-1] * 1j
ROW = np.array([1, 0, 2])


@pytest.fixture(params=["npy", "mat"])
def saved(request, tmp_path):
    def save(array, name=f"gains.{request.param}"):
        with (tmp_path / name).open("wb") as file:
            np.save(file, array) if request.param == "npy" else savemat(file, {"H": array})
        return tmp_path / name

    return save


def read(path, rounds=ROUNDS, devices=DEVICES):
    return read_gains(Config(fading=path).fading, rounds, devices)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        pytest.param(UP, [UP, UP], id="a table"),
        pytest.param(np.stack([UP, DOWN]), [UP, DOWN], id="two tables"),
        pytest.param(np.vstack([UP, np.full((5, 3), np.nan)]), [UP, UP], id="spare rows"),
        pytest.param(ROW, [[ROW]] * 2, id="a vector"),
        pytest.param(ROW[None], [[ROW]] * 2, id="a row"),
        pytest.param(ROW[:, None], [[ROW]] * 2, id="a column"),
        pytest.param(np.array([[ROW], [2 * ROW]]), [[ROW], [2 * ROW]], id="two rows"),
        pytest.param(UP.real, [UP.real] * 2, id="magnitudes"),
        pytest.param(np.uint8(UP.real), [UP.real] * 2, id="bytes"),
        pytest.param(np.float16(UP.real), [UP.real] * 2, id="half precision"),
        pytest.param(np.asfortranarray([UP, DOWN]), [UP, DOWN], id="Fortran order"),
        pytest.param(UP.astype(">c16"), [UP, UP], id="big-endian"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_each_form_gives_its_gains_by_direction_round_and_device(saved, array, expected):
    np.testing.assert_array_equal(read(saved(array)), np.complex64(expected), strict=True)


@pytest.mark.parametrize("gains", [[2], [1, 2, 3, 4]])
def test_one_device_takes_a_gain_or_a_vector_with_one_a_round(saved, gains):
    column = [[gain] for gain in gains]
    for array in (gains, [gains], column):
        assert read(saved(np.array(array)), devices=1).tolist() == [column] * 2


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab_variables_are_matched_by_name_and_may_differ_in_rows(tmp_path, options):
    savemat(tmp_path / "h.mat", {"Down": ROW * 1.0, "fs": 1e6, "UP": UP}, **options)
    np.testing.assert_array_equal(read(tmp_path / "h.mat"), [UP, [ROW] * ROUNDS])


def test_a_path_may_be_in_capitals_or_start_at_home(saved, monkeypatch):
    path = saved(UP)
    path = path.rename(path.with_name(f"Site 1 {path.name.upper()}"))
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(path.parent))
    for name in (path, str(path), f"~/{path.name}"):
        np.testing.assert_array_equal(read(name), [UP, UP])


def spoilt(value, dtype=float):
    table = np.ones((ROUNDS, DEVICES), dtype)
    table[1, 2] = value
    return table


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (UP.T, "are 3x4, with rounds=4 and num_devices=3. Give a column a device"),
        (UP[:2], "are 2x3, .* at least a row a round"),
        (UP[:0], "are 0x"),
        (np.stack([UP, DOWN], axis=2), "are 4x3x2, .* along a first axis"),
        (np.stack([UP] * 3), "are 3x4x3"),
        (np.float64(1), "are (1x1|one number)"),
        (spoilt(-3.5), "row 2, column 3 is -3.5. .* not in dB"),
        (spoilt(-128, np.int8), "row 2, column 3 is -128"),
        (spoilt(np.nan), "row 2, column 3 is nan"),
        (spoilt(np.inf, np.float16), "row 2, column 3 is inf"),
        (spoilt(1e300j, complex), r"row 2, column 3 is 0\+1e\+300j"),
        (np.stack([spoilt(1), spoilt(-1)]), "row 2, column 3 of the downlink is -1"),
        (np.array(["1", "2", "3"]), "Save real or complex numbers"),
    ],
)
def test_wrong_shapes_and_values_are_refused(saved, array, message):
    with pytest.raises(InputError, match=message):
        read(saved(array))


@pytest.mark.parametrize("variables", [{}, {"up": UP, "g": DOWN}])
def test_a_matlab_file_must_say_which_are_the_gains(tmp_path, variables):
    savemat(tmp_path / "h.mat", variables)
    with pytest.raises(InputError, match="called up and down"):
        read(tmp_path / "h.mat")


def test_a_file_that_is_cut_short_or_of_another_kind_is_refused(saved):
    path = saved(UP)
    whole = path.read_bytes()
    for content in (*(whole[:size] for size in range(0, len(whole), 7)), b"1,2,3\n" * 40):
        path.write_bytes(content)
        with pytest.raises(InputError, match=path.name):
            read(path)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    (tmp_path / "folder.mat").mkdir()
    for name in ("absent.npy", "folder.mat"):
        with pytest.raises(InputError, match="no such file"):
            read(tmp_path / name)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "objects.npy", np.array([Marker()] * DEVICES), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Marker()))
    for name in ("objects.npy", "pickle.npy"):
        with pytest.raises(InputError, match="plain numbers"):
            read(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_a_file_over_the_size_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(saved(np.ones((100, DEVICES))))


def test_a_header_that_claims_more_than_the_file_holds_is_refused(tmp_path):
    with (tmp_path / "h.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**12, DEVICES)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="is damaged"):
        read(tmp_path / "h.npy")


def test_a_file_of_gains_can_be_given_a_name(tmp_path):
    np.save(tmp_path / "gains.npy", np.full(10, 0.5))
    (config,) = expand(make_grid({"fading": {"laboratory": tmp_path / "gains.npy"}}))
    np.testing.assert_array_equal(build_radio(Filler(config)).fading.gains, 0.5)
