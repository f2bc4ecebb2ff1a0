import os

import pytest
from hypothesis import HealthCheck, settings

import countrate as cr

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cgd():
    return cr.datasets.load("cgd")


@pytest.fixture(params=[cr.Empirical, cr.NB, cr.Poisson], ids=lambda model: model.__name__)
def estimator(request):
    return request.param
