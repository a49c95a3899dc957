import io

import matplotlib as mpl
import numpy as np
import pytest

import mixframe as mf


@pytest.mark.parametrize("parse_math", [True, False])
@pytest.mark.parametrize("name", ["$a_$", r"US\$ 5"])
def test_a_name_is_drawn_as_it_is_written(name, parse_math):
    with mpl.rc_context({"text.parse_math": parse_math, "svg.fonttype": "none"}):
        ax = mf.plotting.contours(mf.Gaussian([0, 0], np.eye(2)), feature_names=[name, "b"])
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert f">{name}<" in svg.getvalue()
