"""A model that fails on rows is tried on the images that they could be."""

import pytest

from fdjax.core import InputError
from fdjax.models.binding import Dimensions, bind
from fdjax.models.networks import CNN


@pytest.mark.parametrize(
    ("length", "image"), [(256, "16x16x1"), (192, "8x8x3"), (35, "5x7x1"), (13, None), (9, None)]
)
def test_rows_that_could_be_images_point_to_input_shape(length, image):
    with pytest.raises(InputError, match="such as mlp") as error:
        bind(CNN(3), Dimensions((length,), 3))
    assert str(error.value).partition("input_shape=")[2] == (f"{image}." if image else "")
