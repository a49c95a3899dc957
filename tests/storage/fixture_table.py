"""The table that the fixtures of format 4 were fitted to. It uses no generator, whose draws could change."""

import numpy as np
import pandas as pd


def table():
    k = np.arange(120)
    x, second, noise = np.sin(k), k % 3 == 0, np.cos(k * k)
    grade = (k % 5 + second) % 5 // 2
    columns = {
        "x": x,
        "y": 1 + x * (3 - 6 * second) + second + noise,
        "spend": np.exp(2 + second + np.sin(3.0 * k * k)) * (k % 4 > 0),
        "visits": k % 7 * (1 + 2 * second),
        "n": 10 + k % 11,
        "hits": k % 4 + 5 * second,
        "sex": np.where(k % 7 < 3, "female", "male"),
        "grade": pd.Categorical.from_codes(grade, ["low", "fair", "good"], ordered=True),
        "grade number": grade.astype(np.int8),
    }
    return pd.DataFrame(columns).assign(is_a=k % 8 < 2, is_b=k % 8 > 4)
