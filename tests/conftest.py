import os

import matplotlib
import pytest

# Idle OpenBLAS threads spin, and so take the cores from the other workers of `pytest -n`.
# The workers inherit this setting, which lets such threads sleep at once. The thread count is
# left alone, or the tests of our own limit on it could not fail.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
