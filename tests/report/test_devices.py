import pandas as pd
import pytest

from fdjax.core.errors import InputError
from fdjax.report import plot, summary

ODD = r"_$\no^$"
DEVICES = pd.DataFrame(
    {
        "device": range(4),
        "model": ["mine.py:Net", ODD] * 2,
        "samples": 64,
        "accuracy": [0.8, 0.6, 0.7, 0.5],
        "margin": [-1.0, 2.0, None, 5.0],
    }
)
RUN = {"run": "r1", "protocol": "FD", "link": "A-A", "model_setting": "a+b", "seed": 0}
LOADED = pd.DataFrame([RUN | {"status": "ok"}]).merge(DEVICES, how="cross")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("table", [DEVICES, LOADED, DEVICES.convert_dtypes()])
def test_a_bar_for_each_device_coloured_by_model(table):
    figure = plot(table, title=ODD)
    bars = figure.axes[0].patches
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([0, 1, 2, 3])
    assert [bar.get_height() for bar in bars] == pytest.approx([80, 60, 70, 50])
    assert bars[0].get_facecolor() == bars[2].get_facecolor() != bars[1].get_facecolor()
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([65, 65])
    assert legend(figure) == ["Net", ODD, "Mean, 65.0%"]
    assert figure._repr_png_()


def test_a_metric_and_the_worst_device():
    figure = plot(DEVICES, y="margin")
    assert [bar.get_height() for bar in figure.axes[0].patches] == [-1, 2, 5]
    assert "1 of 4 devices" in figure.get_supxlabel()
    assert legend(plot(DEVICES, worst=True))[-1] == "Worst, 50.0%"


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: plot(pd.concat([LOADED, LOADED.assign(run="r2")])), "2 runs. Select one run"),
        (lambda: plot(pd.concat([DEVICES, DEVICES])), "Select one run"),
        (lambda: plot(DEVICES, y="top5"), "Choose accuracy, margin"),
        (lambda: plot(DEVICES.assign(accuracy=None, margin=None)), "diverged"),
        (lambda: plot(DEVICES.assign(accuracy=80)), "from 0 to 1"),
        (lambda: plot(LOADED, "seed"), "without devices=True"),
        (lambda: summary(LOADED), "without devices=True"),
    ],
)
def test_what_a_table_of_devices_cannot_show(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
