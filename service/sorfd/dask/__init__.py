"""Features and models of data sets larger than one machine. No rows come to the client."""

from sorfd._errors import extra

with extra("dask", "sorfd.dask"):
    import dask.array
    import dask.dataframe  # noqa: F401

from sorfd.dask.features import summarize, transform
from sorfd.dask.prediction import predict
from sorfd.dask.training import train

__all__ = ["predict", "summarize", "train", "transform"]
