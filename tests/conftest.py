import os

# Test workers run side by side, and small matrices gain nothing from BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, Phase, settings

import hdout

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    # Shrinking a failure takes minutes when each example is a fit.
    phases=[Phase.explicit, Phase.generate],
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_registered_methods():
    before = set(hdout.methods())
    yield
    for name in set(hdout.methods()) - before:
        hdout.unregister(name)
