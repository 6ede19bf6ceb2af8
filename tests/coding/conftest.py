"""The projections that every projection and recovery test covers."""

import pytest

from fdjax.coding.cosine import Cosine
from fdjax.coding.projection import Gaussian

PROJECTIONS = [Gaussian, Cosine]


@pytest.fixture(params=PROJECTIONS, scope="module")
def projection_class(request):
    return request.param
