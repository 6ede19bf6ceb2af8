import io
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy import stats

import fdjax
from fdjax.errors import InputError
from fdjax.report import plot, write_report


def lines(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}


def test_curves_and_intervals(results):
    random = np.random.default_rng(0)
    table = results(lambda run: random.uniform(0.5, 0.6), link=["A-A"], channel_uses=[500, 100])
    (axes,) = plot(table).axes
    drawn = lines(axes)
    assert list(drawn) == ["IL", "FL A-A", "FD A-A", "HFD A-A"]
    alone = 100 * table.query("protocol == 'IL'")["accuracy"].mean()
    assert drawn["IL"].get_ydata() == pytest.approx([alone, alone])
    for index, at in enumerate([100, 500]):
        samples = 100 * table.query(f"protocol == 'FL' and channel_uses == {at}")["accuracy"]
        low, high = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
        np.testing.assert_allclose(drawn["FL A-A"].get_xydata()[index], [at, samples.mean()])
        bar = axes.collections[0].get_segments()[index]
        np.testing.assert_allclose(bar, [[at, low], [at, high]])


def test_curves_differ_in_grey_and_one_seed_has_no_interval(results):
    (axes,) = plot(results(snr_up_db=[-5, 0], seed=[0])).axes
    drawn = lines(axes).values()
    assert len({(line.get_color(), line.get_marker()) for line in drawn}) == 13
    greys = sorted({np.dot(to_rgb(line.get_color()), [0.299, 0.587, 0.114]) for line in drawn})
    assert np.diff(greys).min() > 0.15
    assert not axes.collections and not axes.patches
    assert axes.get_xlabel() == "Uplink SNR (dB)"


def test_il_is_a_curve_where_x_applies_to_it(results):
    (axes,) = plot(results(num_devices=[2, 5, 10], link=["A-A"])).axes
    assert list(lines(axes)["IL"].get_xdata()) == [2, 5, 10]


def test_panels_share_their_y_axis(results):
    left, right = plot(results(channel_uses=[100, 500], preset=["paper", "other"])).axes
    assert (left.get_title(), right.get_title()) == ("preset = paper", "preset = other")
    assert left.get_shared_y_axes().joined(left, right)


@pytest.mark.parametrize("protocol", [["IL"], ["HFD"], ["IL", "FL"], ["IL", "HFD"]])
@pytest.mark.parametrize("x", [None, "channel_uses"])
def test_single_points_are_in_view(results, protocol, x):
    (axes,) = plot(results(protocol=protocol, link=["A-A"], seed=[0]), x).axes
    low, high = axes.get_ylim()
    assert [low < line.get_ydata()[0] < high for line in lines(axes).values()] == [True] * len(
        protocol
    )


def test_diverged_runs_are_noted(results):
    figure = plot(results(lambda run: None, protocol=["FL"], link=["A-A"]))
    assert "3 of 3 runs, which diverged: FL A-A (3)" in figure.get_supxlabel()
    assert figure.axes[0].get_ylim() == (0, 100)


def test_users_text_stays_text(results):
    broken = r"$\nosuch^$"
    table = results(lambda run: 0.5, protocol=["_own", broken], link=[broken], model=["a", broken])
    figure = plot(table, title=broken)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert {"_own", broken} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_unknown_x_lists_the_swept_settings(results):
    with pytest.raises(InputError, match=r"'T'.*channel_uses, fading\."):
        plot(results(channel_uses=[100, 500], fading=["none", "rayleigh"]), "T")


def test_pdf_has_truetype_fonts_and_matplotlib_is_left_alone(results):
    before = mpl.rcParams.copy()
    pdf = io.BytesIO()
    plot(results()).savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    assert dict.__eq__(mpl.rcParams.copy(), before)


def test_files_are_reproducible(results, tmp_path, monkeypatch):
    table = results(channel_uses=[100, 500], link=["A-A"])

    def written(epoch):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        write_report(table, tmp_path / "new")
        return {path.name: path.read_bytes() for path in (tmp_path / "new").iterdir()}

    first = written("1")
    assert set(first) == {"accuracy.png", "accuracy.pdf", "claims.md"}
    with mpl.rc_context({"font.size": 20, "savefig.bbox": "tight"}):
        assert written("1000000") == first


def test_a_failed_write_keeps_the_old_file(results, tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "claims.md").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        write_report(results(link=["A-A"]), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_imports_neither_jax_nor_pyplot():
    # A bare parent package, since fdjax's own __init__ offers the simulator too.
    script = f"""
import sys, types
sys.modules["fdjax"] = types.ModuleType("fdjax")
sys.modules["fdjax"].__path__ = {list(fdjax.__path__)!r}
import fdjax.report
print(sorted(set(sys.modules) & {{"jax", "matplotlib.pyplot"}}))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
