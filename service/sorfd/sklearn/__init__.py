"""scikit-learn estimators that give the same features and predictions as the server."""

from sorfd._errors import extra

with extra("sklearn", "sorfd.sklearn"):
    import sklearn  # noqa: F401

from sorfd.sklearn.estimators import RandomFeaturesClassifier, RandomFeaturesRegressor

# The pickles of earlier releases name this class as `sorfd.sklearn.RandomFeatures`.
from sorfd.sklearn.transformer import RandomFeatures

__all__ = ["RandomFeatures", "RandomFeaturesClassifier", "RandomFeaturesRegressor"]
