"""A small table of two groups of people, with a column of every type."""

import numpy as np
import pandas as pd

import mixframe as mf

FAMILY = mf.Columns(
    {
        ("age", "income"): mf.Transformed("gaussian", {"income": "log"}),
        "visits": "poisson",
        ("region", "owner", "grade"): "categorical",
    }
)


def people(n=120, gaps=False):
    """Return the frame, and each row's group."""
    rng, group = np.random.default_rng(0), np.arange(n) % 3 // 2
    frame = pd.DataFrame(
        {
            "id": [f"p{i}" for i in range(n)],
            "age": rng.normal(30 + 25 * group, 4),
            "region": np.where(rng.random(n) < 0.1 + 0.8 * group, "west", rng.choice(["east", "north"], n)),
            "income": rng.lognormal(8 + 2 * group, 0.5),
            "visits": pd.array(rng.poisson(1 + 6 * group), "Int64"),
            "owner": pd.array(rng.random(n) < 0.1 + 0.8 * group, "boolean"),
            "grade": pd.Categorical.from_codes(rng.binomial(2, 0.3 + 0.4 * group), ["low", "mid", "high"], True),
        }
    )
    if gaps:
        frame = frame.mask((rng.random(frame.shape) < 0.15) & (frame.columns != "id"))
    return frame, group


def fitted(frame, family=FAMILY, n_components=2, **options):
    return mf.MixtureModel(family, n_components, **{"n_init": 2, "search": None, "random_state": 0} | options).fit(
        frame
    )
