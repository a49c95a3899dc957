import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import mixframe as mf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
@parametrize_with_checks([mf.AutoMixture((1, 2), "gaussian", random_state=0)])
def test_estimator_checks(estimator, check):
    check(estimator)
