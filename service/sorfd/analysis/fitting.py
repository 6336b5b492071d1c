"""The one way from rows to a map."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Never, Self

from pydantic import Field, PlainValidator, WithJsonSchema

from sorfd._validation import Options
from sorfd._warnings import warn_about_data
from sorfd.analysis import doubts
from sorfd.analysis.bandwidth import RULES, Bandwidth, bandwidth_of
from sorfd.analysis.surveying import Survey as Survey
from sorfd.analysis.surveying import survey_rows
from sorfd.analysis.training import (
    Budget,
    Progress,
    centred,
    check_training,
    trained,
    training_size,
)
from sorfd.analysis.units import Units, standard_units, within_range
from sorfd.features.feature_map import MAX_WEIGHT_BYTES, FeatureMap, check_weights
from sorfd.features.fields import (
    SIGMA_SCHEMA,
    Columns,
    Degree,
    DtypeName,
    Rounds,
    Seed,
    Sigma,
    Size,
    bandwidths,
)
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS
from sorfd.features.spec import KernelName, MapSpec, MethodName, replace_gamma
from sorfd.features.storage.weights import UNTRAINED
from sorfd.inputs.rows import check_finite, matrix_of
from sorfd.inputs.tables.names import Names, recordable
from sorfd.inputs.tables.table import Expected, Matrix

_RULES = {"auto": "knn"} | {rule: rule for rule in RULES}


def _sigma_or_rule(value: Any) -> str | float | tuple[float, ...]:
    if not isinstance(value, str):
        return bandwidths(value)
    if value.lower() not in _RULES:
        raise ValueError(f"give a number, or one of {', '.join(_RULES)}")
    return value.lower()


_SigmaOrRule = Annotated[
    str | float | tuple[float, ...],
    PlainValidator(_sigma_or_rule),
    WithJsonSchema({"anyOf": [{"type": "string", "enum": list(_RULES)}, *SIGMA_SCHEMA]}),
]


class KernelOfRows(Options):
    """Which kernel is meant, and between what."""

    standardize: bool = Field(False, description="Centre the columns, and give each a sigma.")
    columns: Columns | None = Field(None, description="The inputs. By default, every column.")
    kernel: KernelName = "gaussian"
    nu: float | None = None
    alpha: float | None = None
    degree: Degree | None = None
    coef0: float | None = None
    dtype: DtypeName = "float32"


class FitOptions(KernelOfRows):
    """The options of a fit, whichever way it is asked for."""

    method: MethodName = "sorf2"
    D: Size = 1024
    sigma: _SigmaOrRule | None = Field("auto", description="A bandwidth, or the rule to find it.")
    seed: Seed = Field(0, description="Picks the map, and the sample.")
    rounds: Rounds | None = None
    block: Size | None = None
    landmarks: Size | None = Field(None, description="`nystroem` only: how many. By default D.")
    gamma: Sigma | None = Field(None, description="scikit-learn's, in place of sigma.")

    @classmethod
    def checked(cls, fields: Mapping[str, Any]) -> Self:
        """Check the options. `gamma` becomes the `sigma` that it stands for."""
        given = dict(fields)
        if isinstance(given.get("sigma"), str) and given["sigma"] == "auto":
            del given["sigma"]
        replace_gamma(given)
        return super().checked(given)

    @property
    def trains(self) -> bool:
        """Whether the method learns weights."""
        return METHODS[self.method].fitted

    def spec(self, d: int, **learnt: Any) -> MapSpec:
        """Join the options with the fields that have been learnt from the rows."""
        given = {name: value for name, value in self if name != "standardize"}
        return MapSpec(d=d, weights=UNTRAINED if self.trains else None, **given | learnt)

    def check(self, max_weight_bytes: int | None = None) -> None:
        """Raise any error that can be found without the rows."""
        has_sigma = "sigma" in KERNELS[self.kernel].parameters
        if self.standardize:
            doubts.check_can_standardize(self.kernel)
        stated = not isinstance(self.sigma, str) and self.sigma is not None
        # Any sigma will do here, and 2 is one that every kernel takes.
        narrowest = self.spec(1, sigma=2 if has_sigma or stated else None, columns=None)
        if self.trains and max_weight_bytes:
            check_weights(narrowest, max_weight_bytes)


def fit(
    X: Any,
    method: str = "sorf2",
    D: int = 1024,
    sigma: float | Sequence[float] | str | None = "auto",
    standardize: bool = False,
    kernel: str = "gaussian",
    seed: int = 0,
    *,
    columns: Sequence[str] | None = None,
    max_weight_bytes: int = MAX_WEIGHT_BYTES,
    max_seconds: float = Budget.seconds,
    progress: Progress | None = None,
    gamma: float | Sequence[float] | None = None,
    nu: float | None = None,
    alpha: float | None = None,
    degree: int | None = None,
    coef0: float | None = None,
    dtype: str = "float32",
    rounds: int | None = None,
    block: int | None = None,
    landmarks: int | None = None,
    **misspelt: Never,
) -> FeatureMap:
    """Learn a map for rows like X's: d, the columns' names, sigma, and any weights.

    Issues a `DataWarning` if the map is unlikely to suit the rows: for example, if it would see
    only a few of the columns, or if outliers decide sigma.

    Args:
        X: an array, a sparse matrix or a table.
        method, D, kernel, seed: as in `MapSpec`. The seed also picks the sample for sigma.
        sigma: a bandwidth; or a rule of `estimate_sigma`, where `auto` is `knn`.
        standardize: also learn `center`, and multiply sigma by each column's standard deviation.
            Sparse rows get no `center`, so that they stay sparse.
        columns: the inputs, among a table's columns; or names for those of an array.
        max_weight_bytes: as in `FeatureMap`.
        max_seconds: refuse, before any work, weights that are expected to take longer to learn.
        progress: called with the percent of those that is done, and 100.
        gamma: scikit-learn's, in place of sigma.
        nu, alpha, degree, coef0, dtype, rounds, block, landmarks: as in `MapSpec`.

    Returns:
        The map. Its `spec` is ready to register.

    Raises:
        SpecError: an option is unknown or wrong.
        InputError: the rows cannot be used, or are all equal.
        LimitError: the weights would take too long or too much memory.

    Example:
        >>> birds = {"length": [39.1, 46.5, 50.0, 38.2], "mass": [3750, 4400, 5700, 3300]}
        >>> fm = fit(birds, D=64, standardize=True)
        >>> fm.spec.columns
        ('length', 'mass')
        >>> fm.transform({"mass": 4000, "length": 41.0}).shape
        (1, 128)
    """
    options = FitOptions.checked(
        {"method": method, "D": D, "sigma": sigma, "gamma": gamma, "seed": seed, "dtype": dtype}
        | {"kernel": kernel, "nu": nu, "alpha": alpha, "degree": degree, "coef0": coef0}
        | {"rounds": rounds, "block": block, "landmarks": landmarks}
        | {"standardize": standardize, "columns": columns, **misspelt}
    )
    budget = Budget(max_seconds, max_weight_bytes)
    found = survey_table(matrix_of(X, Expected(columns=options.columns)), options, budget)
    spec, warnings = fit_survey(found, options, budget, progress)
    for text in warnings:
        warn_about_data(text)
    return FeatureMap(spec, max_weight_bytes=max_weight_bytes)


def survey_table(table: Matrix, options: FitOptions, budget: Budget) -> Survey:
    """Do as `survey`, for rows that are all at hand."""
    options.check(budget.weight_bytes)
    check_finite(table.rows)
    return survey([table], options)._replace(all_rows=table.rows)


def survey(tables: Iterable[Matrix], options: FitOptions) -> Survey:
    """Go once through batches of finite rows, and hold no more than a sample."""
    size = partial(training_size, options.landmarks or options.D) if options.trains else None
    found = survey_rows(tables, options.seed, options.standardize, size)
    return found._replace(names=options.columns or found.names)


def fit_survey(
    found: Survey, options: FitOptions, budget: Budget, progress: Progress | None = None
) -> tuple[MapSpec, list[str]]:
    """Return the map, and what its user should be told."""
    spec, warnings = spec_from_survey(found, options)
    if options.trains:
        check_training(spec, found.training, budget)
        spec = trained(spec, found.training, progress)
    return spec, warnings


def spec_from_survey(found: Survey, options: FitOptions) -> tuple[MapSpec, list[str]]:
    """Choose d, columns, center and sigma, and say what is doubtful. Weights are learnt later."""
    spec, warnings = scaled_spec(found, options)
    if not options.standardize:
        warnings += doubts.about_dominance(spec, found)
    warnings += doubts.about_remote_rows(spec, found)
    if not isinstance(options.sigma, str | None):
        warnings += doubts.about_stated_sigma(spec, found.sample, options.standardize)
    if spec.landmarks and found.training.shape[0] < spec.D:
        warnings.append(
            f"There are only {found.training.shape[0]} rows, so the other columns of D={spec.D} "
            "are zero. Lower D, or give more rows."
        )
    return spec, warnings + doubts.about_names(spec, found.names)


def scaled_spec(found: Survey, options: FitOptions) -> tuple[MapSpec, list[str]]:
    """Do as `spec_from_survey`, but warn only of outliers."""
    d = found.sample.shape[1]
    units = standard_units(found)
    bandwidth = _estimated(found, units, options)
    sigma: Any = bandwidth.sigma if bandwidth else options.sigma
    if "sigma" not in KERNELS[options.kernel].parameters:
        sigma = None
    if units:
        options.spec(d, sigma=sigma)  # This refuses a list of the wrong length in words.
        sigma = within_range(units.unit * sigma, found.names)
    center = units.center if units else None
    spec = named(
        options.spec(d, sigma=sigma, center=center, columns=None), found.names, found.widths
    )
    if options.trains:
        spec = centred(spec, found.sample)
    measured = [each for each in (units, bandwidth) if each]
    warnings = [doubt for each in measured for doubt in each.doubts]
    if any(each.ignores_outliers for each in measured) and _needs_float64(spec, found):
        spec = spec.replace(dtype="float64")
        warnings[-1] += " The map is in float64, because float32 cannot carry them."
    return spec, warnings


def named(spec: MapSpec, names: Names | None, widths: tuple[int, ...] | None) -> MapSpec:
    """Record the inputs' names if each identifies a column, and their widths if those can vary."""
    columns = recordable(names)
    if not columns or len(columns) > spec.d:
        return spec.replace(columns=None)
    is_needed = widths and len(widths) == len(columns) > 1 and all(widths)
    return spec.replace(columns=columns, widths=widths if is_needed else None)


def _estimated(found: Survey, units: Units | None, options: FitOptions) -> Bandwidth | None:
    """Estimate sigma. Returns None if sigma is stated, or if the kernel has none."""
    if "sigma" not in KERNELS[options.kernel].parameters:
        return None
    if not isinstance(options.sigma, str | None):
        return None
    return bandwidth_of(found, units, _RULES[options.sigma or "auto"], options.kernel)


def _needs_float64(spec: MapSpec, found: Survey) -> bool:
    if doubts.accepts_its_rows(spec, found):
        return False
    return doubts.accepts_its_rows(spec.replace(dtype="float64"), found)
