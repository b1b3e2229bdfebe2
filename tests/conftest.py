import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import pllcvx

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def paper():
    return pllcvx.example("paper")


@pytest.fixture(params=["clarabel", "ecos", "scs"])
def backend(request):
    return request.param
