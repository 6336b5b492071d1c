import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris, make_circles
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import sorfd
from sorfd import FeatureMap, InputError, estimate_sigma
from sorfd.sklearn import RandomFeatures


@pytest.mark.parametrize("method", ["sorf", "nystroem"])
def test_it_passes_scikit_learn_s_checks(method):
    results = check_estimator(RandomFeatures(method=method), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_grid_search_finds_the_sigma_that_separates_circles():
    X, y = make_circles(200, noise=0.05, factor=0.4, random_state=0)
    pipeline = make_pipeline(RandomFeatures(64), RidgeClassifier())
    search = GridSearchCV(pipeline, {"randomfeatures__sigma": [1e-3, "auto", 1e3]}).fit(X, y)
    assert search.best_score_ == 1
    assert search.best_estimator_[0].spec_.sigma == estimate_sigma(X)


def test_frames_and_sparse_matrices():
    X = load_iris(as_frame=True).data
    frame = RandomFeatures(2, sigma=1).set_output(transform="pandas").fit_transform(X)
    assert list(frame) == [f"randomfeatures{index}" for index in range(4)]
    np.testing.assert_array_equal(
        RandomFeatures(2, sigma=1).fit_transform(sparse.csc_array(X)), frame
    )


@pytest.mark.parametrize("fields", [{"sigma": [1, 2, 3], "rounds": 2}, {"kernel": "angular"}])
def test_a_served_spec_makes_a_fitted_transformer(client, name, rows, fields):
    remote = client.register(name, d=3, D=9, seed=4, **fields)
    transformer = RandomFeatures.from_spec(remote)
    np.testing.assert_array_equal(transformer.transform(rows), remote.transform(rows))
    assert clone(transformer).fit(rows).spec_.fingerprint == remote.fingerprint


def test_it_pickles_as_its_spec():
    X = np.random.default_rng(0).standard_normal((20, 300))
    fitted = RandomFeatures(500, method="rff").fit(X)
    assert len(pickle.dumps(fitted)) < 1000
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).transform(X), fitted.transform(X)
    )


def test_a_table_is_matched_by_name_and_its_spec_says_so():
    X = load_iris(as_frame=True).data
    fitted = RandomFeatures(8, standardize=True).fit(X)
    assert fitted.spec_ == sorfd.fit(X, "sorf", D=8, standardize=True).spec
    assert fitted.spec_.columns == tuple(fitted.feature_names_in_) == tuple(X)
    shuffled = X.iloc[:, ::-1].assign(note="x")
    np.testing.assert_array_equal(fitted.transform(shuffled), fitted.transform(X))
    assert clone(RandomFeatures.from_spec(fitted.spec_)).fit(shuffled).spec_ == fitted.spec_
    with pytest.raises(InputError, match="no column 'sepal length"):
        fitted.transform(X.iloc[:, 1:])


def test_vectors_are_rows_and_a_mask_is_refused(rows):
    frame = pd.DataFrame({"v": list(rows)})
    fitted = RandomFeatures(8).fit(frame)
    for form in (frame, frame["v"], rows):
        np.testing.assert_array_equal(fitted.transform(form), RandomFeatures(8).fit_transform(rows))
    for call in (RandomFeatures(8).fit, RandomFeatures(8).fit(rows).transform):
        with pytest.raises(InputError, match="NaN"):
            call(np.ma.masked_greater(rows, 1))


def test_the_members_of_an_ensemble_differ(rows):
    pipeline = make_pipeline(RandomFeatures(8), RidgeClassifier())
    bag = BaggingClassifier(pipeline, 4, random_state=0).fit(rows, rows[:, 0] > 0)
    assert len({member[0].spec_.seed for member in bag.estimators_}) == 4
    first, second = (RandomFeatures(8, random_state=3).fit(rows) for _ in range(2))
    assert first.spec_ == second.spec_
    np.testing.assert_array_equal(FeatureMap(first.spec_).transform(rows), first.transform(rows))


def test_a_transformer_from_a_spec_may_change_its_method(rows):
    transformer = RandomFeatures.from_spec({"d": 3, "D": 8, "sigma": 2, "block": 4})
    assert transformer.set_params(method="orf").fit(rows).spec_.method == "orf"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nystroem", "cnm"])
def test_a_pipeline_keeps_the_weights_of_a_fitted_spec(method):
    first, other = np.random.default_rng(0).standard_normal((2, 200, 3))
    served = sorfd.fit(first, method, 8)
    pipeline = clone(make_pipeline(RandomFeatures.from_spec(served.spec), RidgeClassifier()))
    step = pickle.loads(pickle.dumps(pipeline)).fit(other, other[:, 0] > 0)[0]
    assert step.spec_ == served.spec
    assert (step.transform(other) == served.transform(other)).all()
    assert clone(step).set_params(sigma=3.0).fit(other).spec_.weights != served.spec.weights


def test_a_sigma_in_the_wrong_unit_draws_a_warning():
    X = 1000 * load_iris().data
    with pytest.warns(sorfd.DataWarning, match="sigma counts standard deviations"):
        RandomFeatures(sigma=estimate_sigma(X), standardize=True).fit(X)
