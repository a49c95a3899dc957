"""What packages that depend on mixframe rely on: pipelines and types."""

import re
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import mixframe as mf
from tests.cases import blobs, brief, slow


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [None, slow(brief(n_init=1))], ids=["default", "two"])
def test_the_imputer_passes_the_checks_of_scikit_learn(model):
    estimator_checks.check_estimator(imputer := mf.Imputer(model))
    for name in (
        "dataframe_column_names_consistency",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "set_output_transform",
        "set_output_transform_pandas",
        "global_output_transform_pandas",
        "set_output_transform_polars",
    ):
        getattr(estimator_checks, f"check_{name}")("Imputer", imputer)


def test_the_imputer_fills_gaps_in_a_pipeline_and_leaves_its_model_unfitted():
    X, labels = blobs()
    X[::4, 0], model = np.nan, brief()
    pipeline = make_pipeline(mf.Imputer(model), LogisticRegression()).fit(X, labels)
    assert_allclose(pipeline[0].transform(X)[::4, 0], 9 * labels[::4], atol=1)
    assert not hasattr(model, "mixture_")
    with pytest.raises(TypeError, match="must be a MixtureModel"):
        mf.Imputer(LogisticRegression()).fit(X)


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("library", [pd, pl])
def test_the_imputer_keeps_names_and_text(library, output):
    X, labels = blobs(40)
    frame = library.DataFrame({"x": X[:, 0], "kind": [None, *np.array(["a", "b"])[labels[1:]].tolist()]})
    filled = mf.Imputer(brief(mf.Columns())).set_output(transform=output).fit_transform(frame)
    assert type(filled).__module__.startswith(output)
    assert (list(filled.columns), filled["kind"][0], filled["x"][0]) == (["x", "kind"], "a", X[0, 0])


@pytest.mark.slow
def test_a_type_checker_sees_the_same_types_in_both_estimators(tmp_path):
    members = ["predict(0)", "predict_proba(X=0)", "score(0)", "bic(0)", "sample(n=3)", "tail_probability(0)"]
    members += [
        "mixture_",
        "components_",
        "weights_",
        "labels_",
        "restarts_",
        "log_likelihood_",
        "n_iter_",
        "converged_",
    ]
    lines = [f"reveal_type(mf.{kind}().{member})" for kind in ("MixtureModel", "AutoMixture") for member in members]
    (tmp_path / "user.py").write_text("\n".join(["import mixframe as mf", *lines, "mf.AutoMixture().sample(n='3')"]))
    command = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path, tmp_path / "user.py"]
    report = subprocess.run(command, capture_output=True, text=True, cwd=Path(mf.__file__).parents[1]).stdout
    types = re.findall(r'Revealed type is "(.*)"', report)
    assert types[: len(members)] == types[len(members) :]
    assert len(types) == len(lines)
    assert "Any" not in types
    assert 'Argument "n" has incompatible type' in report


def test_the_imputer_leaves_a_dask_frame_lazy():
    frame = dd.from_pandas(pd.DataFrame({"x": [1.0, 2.0, np.nan, 6.0]}), 2)
    assert mf.Imputer().fit_transform(frame).compute().x[2] == pytest.approx(3)
