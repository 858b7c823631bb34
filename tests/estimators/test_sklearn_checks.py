"""scikit-learn's own checks. The invariants of those that cannot run are tested on slates in
test_sklearn.py and test_input.py."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

from skrum import (
    EmpiricalClassifier,
    MixedLogitClassifier,
    MNLClassifier,
    RUMClassifier,
    ShrunkRUMClassifier,
)

NOISE = """
    all_zero_sample_weights_error classifiers_classes classifiers_one_label
    classifiers_one_label_sample_weights classifiers_regression_target classifiers_train
    dict_unchanged dont_overwrite_parameters dtype_object estimator_sparse_array
    estimator_sparse_matrix estimator_sparse_tag estimators_dtypes estimators_fit_returns_self
    estimators_nan_inf estimators_overwrite_params estimators_pickle f_contiguous_array_estimator
    fit2d_1feature fit2d_1sample fit2d_predict1d fit_check_is_fitted fit_idempotent
    fit_score_takes_y methods_sample_order_invariance methods_subset_invariance n_features_in
    n_features_in_after_fitting non_transformer_estimators_n_iter pipeline_consistency
    positive_only_tag_during_fit readonly_memmap_input requires_y_none
    sample_weight_equivalence_on_dense_data sample_weight_equivalence_on_sparse_data
    sample_weights_list supervised_y_2d
"""
INTEGERS = """
    classifier_data_not_an_array sample_weights_not_an_array sample_weights_not_overwritten
    sample_weights_pandas_series sample_weights_shape
"""
EXPECTED_FAILURES = {
    **{f"check_{name}": "X is continuous noise, not availability" for name in NOISE.split()},
    **{f"check_{name}": "X is integers, neither 0/1 nor slates" for name in INTEGERS.split()},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "cls",
    [RUMClassifier, MNLClassifier, ShrunkRUMClassifier, EmpiricalClassifier, MixedLogitClassifier],
)
def test_checks_pass_or_fail_on_their_x_alone(cls):
    results = check_estimator(cls(), expected_failed_checks=EXPECTED_FAILURES)
    assert sum(result["status"] == "passed" for result in results) >= 10
    for result in results:
        if result["status"] == "xfail":
            error = result["exception"]
            reason = f"{error} {error.__cause__ or error.__context__}"
            assert "must be 0 or 1" in reason or "repeats the item" in reason, result["check_name"]
