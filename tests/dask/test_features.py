import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sorfd import FeatureMap, InputError, MapSpec, SpecError
from sorfd.dask import transform

X = np.random.default_rng(0).standard_normal((600, 3))


@pytest.mark.slow
def test_an_array_gets_the_server_s_bits(cluster, client, name, local):
    remote = client.map(name)
    features = transform(da.from_array(X, chunks=(70, 2)), remote)
    assert features.compute().tobytes() == remote.transform(X).tobytes()


@pytest.mark.slow
def test_a_parquet_data_set_gets_the_server_s_bits(cluster, client, name, local, tmp_path):
    frame = pd.DataFrame({"id": np.arange(600).astype(str), "a": X[:, 0], "rest": list(X[:, 1:])})
    (tmp_path / "in").mkdir()
    for index in range(3):
        frame[200 * index : 200 * index + 200].to_parquet(tmp_path / "in" / f"{index}.parquet")
    transform(tmp_path / "in", local.spec, keep=["id"]).to_parquet(tmp_path / "out")
    found = pd.read_parquet(tmp_path / "out")
    assert list(found.pop("id")) == list(frame["id"])
    np.testing.assert_array_equal(found, client.map(name).transform(X))
    with pytest.raises(SpecError, match="no column 'di'"):
        transform(tmp_path / "in", local.spec, keep=["di"])


def test_only_the_spec_is_shipped():
    features = transform(da.ones((10, 900)), MapSpec(method="rff", d=900, D=900, sigma=1))
    assert len(pickle.dumps(features.dask)) < 10_000


@pytest.mark.slow
def test_a_bad_row_is_numbered_within_the_whole(cluster):
    bad = X.copy()
    bad[500, 1] = np.nan
    with pytest.raises(InputError, match="row 500, column 1"):
        transform(da.from_array(bad, chunks=70), {"d": 3, "D": 4, "sigma": 1}).compute()


def test_vectors_and_a_named_index_are_matched_by_name():
    spec = MapSpec(d=3, D=4, sigma=1, columns=["a", "rest"])
    frame = pd.DataFrame({"rest": list(X[:, 1:]), "id": "x", "a": X[:, 0]})
    for form in (frame, frame.set_index("a")):
        found = transform(dd.from_pandas(form, 3, sort=False), spec, keep="id").compute()
        np.testing.assert_array_equal(found.drop(columns="id"), FeatureMap(spec).transform(X))
    with pytest.raises(InputError, match="no column 'a'"):
        transform(dd.from_pandas(frame[["rest"]], 1), spec)


def test_maps_that_differ_only_in_their_widths_are_not_taken_for_each_other():
    lenient = MapSpec(d=3, D=4, sigma=1, columns=["a", "rest"])
    strict = lenient.replace(widths=[2, 1])
    frame = dd.from_pandas(pd.DataFrame({"a": X[:, 0], "rest": list(X[:, 1:])}), 1)
    accepted = transform(frame, lenient)
    assert len(accepted.compute(scheduler="sync")) == len(X)
    with pytest.raises(InputError, match="in 'a', found 1 value where 2 were expected"):
        transform(frame, strict).compute(scheduler="sync")
