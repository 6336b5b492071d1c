"""A model's file holds all of it, and is refused unless it is whole."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

import sorfd
from sorfd.models.model import predictor_of
from sorfd.models.parts import Parts
from tests.mixed import sales

ROWS = sales(300)


def test_a_model_comes_back_from_its_file_and_from_a_pickle(regressor, classifier, tmp_path):
    fitted = sorfd.train(ROWS[:100], target="value", method="nystroem", D=16, columns=["price"])
    for model in (regressor, classifier, fitted):
        model.save(tmp_path / "model.safetensors")
        for again in (
            sorfd.Model.load(tmp_path / "model.safetensors"),
            pickle.loads(pickle.dumps(model)),
        ):
            assert again.fingerprint == model.fingerprint
            assert again.report == model.report
            assert again.feature_map.spec == model.feature_map.spec
            assert again.predict(ROWS[:100]).tolist() == model.predict(ROWS[:100]).tolist()
    assert "coefficients" in safetensors.numpy.load_file(tmp_path / "model.safetensors")


def test_a_file_that_is_cut_short_or_has_any_byte_altered_is_refused(classifier):
    data = classifier.__sorfd_file__()
    random = np.random.default_rng(0)
    for length in (0, 7, 8, 100, len(data) // 2, len(data) - 1):
        with pytest.raises(sorfd.SpecError, match="cut short"):
            Parts.from_file(data[:length])
    for at in random.choice(len(data), 400, replace=False):
        altered = bytearray(data)
        altered[at] ^= 1 << random.integers(8)
        try:
            parts = Parts.from_file(bytes(altered))
        except sorfd.SpecError:
            continue
        # A last digit may change, and still be read as the same number.
        assert parts.to_file() == data


def test_maps_and_models_are_not_taken_for_each_other(regressor, tmp_path):
    regressor.save(tmp_path / "model")
    with pytest.raises(sorfd.SpecError, match="holds a model, not a map"):
        sorfd.FeatureMap.load(tmp_path / "model")
    regressor.feature_map.save(tmp_path / "map.json")
    sorfd.fit(np.eye(4), "nystroem", D=2).save(tmp_path / "map.safetensors")
    (tmp_path / "pickle").write_bytes(pickle.dumps(regressor))
    for name in ("map.json", "map.safetensors", "pickle"):
        with pytest.raises(sorfd.SpecError, match=f"{name}: this .* model"):
            sorfd.Model.load(tmp_path / name)


def test_a_later_format_asks_for_an_upgrade():
    data = safetensors.numpy.save({}, {"model": json.dumps({"format": 2})})
    with pytest.raises(sorfd.SpecError, match="Upgrade sorfd"):
        Parts.from_file(data)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("coefficients", lambda array: array[:, :-1], "of shape"),
        ("slopes", lambda array: array.astype(float), "float32"),
        ("gain", lambda array: array * np.nan, "not finite"),
        ("residuals", lambda array: array[::-1], "out of order"),
    ],
)
def test_arrays_that_do_not_fit_are_refused_whatever_their_digest(regressor, name, change, words):
    parts = predictor_of(regressor).parts
    with pytest.raises(sorfd.SpecError, match=words):
        replace(parts, arrays={**parts.arrays, name: change(parts.arrays[name])})
