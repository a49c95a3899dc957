import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("mixframe", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("mixframe")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
