"""A mixture as a step that fills gaps in a scikit-learn pipeline."""

from typing import Any, Self

import narwhals.stable.v2 as nw
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from mixframe.data.tables.frames import as_frame
from mixframe.data.tables.headings import as_table
from mixframe.data.tables.row_order import is_on_dask
from mixframe.estimator import MixtureModel


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fit a mixture, and set each missing value to its mean given the rest of its row.

    The result has all the columns of X: as an array, or with `set_output` as a frame. Columns that the model does not
    use keep their gaps.

    Parameters
    ----------
    model : MixtureModel or AutoMixture, optional
        A clone of it is fitted. By default one Gaussian, which fills by linear regression.

    Attributes
    ----------
    model_ : MixtureModel or AutoMixture
    n_features_in_ : int
    feature_names_in_ : ndarray of str
    """

    def __init__(self, model: Any = None) -> None:
        self.model = model

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit a clone of the model. `y` is ignored."""
        model = self._template()
        if not (hasattr(model, "impute") and hasattr(model, "fit_predict")):
            raise TypeError(f"model must be a MixtureModel or an AutoMixture; got {model!r}.")
        self.model_ = clone(model).fit(X, sample_weight=sample_weight)
        validate_data(self, as_table(X), skip_check_array=True)
        return self

    def transform(self, X: Any) -> Any:
        """Do the fitted model's `impute`."""
        check_is_fitted(self)
        validate_data(self, as_table(X), skip_check_array=True, reset=False)
        filled = self.model_.impute(X)
        output = getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"])
        if is_on_dask(filled) or (frame := as_frame(filled)) is None or output == frame.implementation.value:
            return filled
        if output == "default":
            return frame.to_numpy()
        # scikit-learn names the columns, but would take a frame of another library for a matrix.
        return nw.from_dict(frame.to_dict(as_series=False), backend=output).to_native()

    def _template(self) -> Any:
        return MixtureModel(random_state=0) if self.model is None else self.model

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self._template()).input_tags
        return tags
