"""The ways to write an uncertain quantity, and their conversion to a `Distribution`.

A parameter of the type `Uncertain` is never negative, as an output or a load. One of the type
`SignedUncertain` may be, as a price or a load net of wind and sun.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import GetPydanticSchema, model_validator
from pydantic_core import core_schema

from bidgym.envs.arrays import Floats
from bidgym.envs.core.settings import NonNegative, Number, Positive, SettingError, Settings
from bidgym.envs.inputs.distribution import Distribution
from bidgym.errors import InputError, suggest

# Levels at which a smooth law is tabulated: steps of 0.0002 in the middle, and tails down to
# 1e-9. All laws share them, so that many supply curves merge into one short table.
_LEVELS = 1 / (1 + np.exp(-np.sinh(np.linspace(-3.725, 3.725, 8193))))


class _Kind(Settings):
    def build(self) -> Distribution:
        raise NotImplementedError

    def refuse_negative(self) -> None:
        """Raise an error at the first key that allows a negative value."""
        keys = self.parameters()
        ends: dict[tuple[str | int, ...], float] = {("low",): keys.get("low") or 0.0}
        ends |= {("values", place): one for place, one in enumerate(keys.get("values", ()))}
        for path, value in ends.items():
            if value < 0:
                raise SettingError(path, f"should be greater than or equal to 0, got {value:g}")


def _require_order(low: float, high: float) -> None:
    if high <= low:
        raise SettingError(("high",), f"should be above low ({low:g}), got {high:g}")


class _Bounded(_Kind):
    low: Number
    high: Number

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        _require_order(self.low, self.high)
        return self


class _TruncNormal(_Bounded):
    mean: Number
    std: Positive

    def build(self) -> Distribution:
        from scipy.stats import truncnorm

        edges = (np.array([self.low, self.high]) - self.mean) / self.std
        return _tabulate(truncnorm(*edges, loc=self.mean, scale=self.std), self.low, self.high)


class _Uniform(_Bounded):
    def build(self) -> Distribution:
        return Distribution(np.array([self.low, self.high]), np.array([0.0, 1.0]))


class _Weibull(_Kind):
    shape: Positive
    scale: Positive
    low: Number | None = None
    high: Number | None = None

    def build(self) -> Distribution:
        from scipy.stats import weibull_min

        low, high = self.low or 0.0, np.inf if self.high is None else self.high
        _require_order(low, high)
        return _tabulate(weibull_min(self.shape, loc=low, scale=self.scale), low, high)


class _Beta(_Kind):
    a: Positive
    b: Positive
    low: Number | None = None
    high: Number = 1.0

    def build(self) -> Distribution:
        from scipy.stats import beta

        low = self.low or 0.0
        _require_order(low, self.high)
        return _tabulate(beta(self.a, self.b, loc=low, scale=self.high - low), low, self.high)


class _Discrete(_Kind):
    values: tuple[Number, ...]
    probabilities: tuple[NonNegative, ...]

    def build(self) -> Distribution:
        weights = np.array(self.probabilities)
        if len(weights) != len(self.values):
            problem = f"needs one entry for each of the {len(self.values)} values"
            raise SettingError(("probabilities",), f"{problem}, got {len(weights)}")
        if abs(weights.sum() - 1) > 1e-6:
            raise SettingError(("probabilities",), f"should sum to 1, got {weights.sum():g}")
        values, slot = np.unique(np.array(self.values)[weights > 0], return_inverse=True)
        steps = np.concatenate([[0.0], np.cumsum(np.bincount(slot, weights[weights > 0]))])
        return Distribution(np.repeat(values, 2), np.repeat(steps / steps[-1], 2)[1:-1])


class _Table(_Kind):
    values: tuple[Number, ...]
    levels: tuple[NonNegative, ...]

    def build(self) -> Distribution:
        values, levels = np.array(self.values), np.array(self.levels)
        if len(values) != len(levels) or len(values) < 2:
            raise InputError("values and levels need the same length, of at least 2")
        if np.any(np.diff(values) < 0) or np.any(np.diff(levels) < 0):
            raise InputError("values and levels may never fall")
        if levels[0] != 0 or levels[-1] != 1:
            raise SettingError(("levels",), "should run from 0 to 1")
        return Distribution(values, levels)


_KINDS: dict[str, type[_Kind]] = {
    "truncnormal": _TruncNormal,
    "uniform": _Uniform,
    "weibull": _Weibull,
    "beta": _Beta,
    "discrete": _Discrete,
    "table": _Table,
}


def as_distribution(source: Any, *, signed: bool = False) -> Distribution:
    """Convert a number, a table with a ``kind``, a frozen SciPy law, an array or a Series.

    Negative values are refused unless the quantity is `signed`.

    >>> as_distribution({"kind": "uniform", "low": 0, "high": 3}).mean
    1.5
    """
    if isinstance(source, Distribution):
        if signed or source.low >= 0:
            return source
        if source.non_negative is None:
            raise InputError(f"should be at least 0, but goes down to {source.low:g}")
        return source.non_negative
    if isinstance(source, Real) and not isinstance(source, bool):
        value = float(source)
        if not np.isfinite(value) or (value < 0 and not signed):
            raise InputError(f"should be {_allowed(signed)}, got {value:g}")
        return Distribution(np.array([value, value]), np.array([0.0, 1.0]), spec=value)
    if isinstance(source, Mapping):
        return _from_table(source, signed)
    if hasattr(source, "ppf") and hasattr(source, "dist"):
        return _from_scipy(source, signed)
    if not isinstance(source, str | bytes) and np.ndim(source) == 1:
        return from_samples(source, signed=signed)
    raise InputError(f"should be a number, or a table with a kind, got {source!r:.60}")


def from_samples(samples: Any, high: float | None = None, *, signed: bool = False) -> Distribution:
    """Interpolate a CDF between observations, whose largest is the bound unless `high` is given.

    The CDF is continuous inside its range: a value that repeats there, as rounded readings do,
    takes the middle of its ranks. Repeats of the smallest or largest value stay a point mass.
    """
    import pandas as pd

    try:
        series = pd.Series(samples, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError("the samples should all be numbers") from None
    if series.empty:
        raise InputError("there are no samples")
    bad = ~np.isfinite(series.to_numpy()) | ((series.to_numpy() < 0) & (not signed))
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"samples should be {_allowed(signed)}, but sample {first} is {series.iloc[first]}"
        )
    series = series.clip(upper=high)
    values, counts = np.unique(series.to_numpy(), return_counts=True)
    last = np.cumsum(counts) - 1.0
    ranks = last - (counts - 1) / 2
    ranks[0], ranks[-1] = last[0], last[-1] - counts[-1] + 1
    levels = np.concatenate([[0.0], ranks / max(len(series) - 1, 1), [1.0, 1.0]])
    values = np.concatenate(
        [values[:1], values, [values[-1], values[-1] if high is None else high]]
    )
    return Distribution(values, levels, samples=series)


def _allowed(signed: bool) -> str:
    return "finite" if signed else "finite and at least 0"


def _from_table(table: Mapping[str, Any], signed: bool) -> Distribution:
    keys = dict(table)
    kind = keys.pop("kind", None)
    if kind == "file":
        raise InputError('kind = "file" is for scenario files; from Python, pass a Series')
    if not isinstance(kind, str) or kind not in _KINDS:
        problem = "this key is required" if kind is None else f"unknown kind {kind!r}"
        raise SettingError(("kind",), f"{problem}; {suggest(str(kind), [*_KINDS, 'file'])}")
    parsed = _KINDS[kind](**keys)
    if not signed:
        parsed.refuse_negative()
    return replace(parsed.build(), spec={"kind": kind, **parsed.model_dump(exclude_none=True)})


def _from_scipy(law: Any, signed: bool) -> Distribution:
    low, high = law.support()
    if np.ndim(low) > 0 or np.isnan(low):
        raise InputError("the SciPy distribution needs valid, scalar parameters")
    if low < 0 and not signed:
        raise InputError("the distribution allows negative values; truncate it at 0")
    if not hasattr(law, "pmf"):
        return _tabulate(law, low, high)
    values = np.unique(law.ppf(_LEVELS))
    weights = np.diff(law.cdf(values[:-1]), prepend=0.0, append=1.0)
    return _from_table(
        {"kind": "discrete", "values": values.tolist(), "probabilities": weights.tolist()}, signed
    )


def _tabulate(law: Any, low: float, high: float) -> Distribution:
    with warnings.catch_warnings():
        # SciPy warns where a quantile far in a tail misses its last digits.
        warnings.simplefilter("ignore", RuntimeWarning)
        inner: Floats = np.maximum.accumulate(np.clip(law.ppf(_LEVELS), low, high))
    if not np.isfinite(inner).all():
        raise InputError("the distribution's quantiles are not finite; check its parameters")
    first, last = low if np.isfinite(low) else inner[0], high if np.isfinite(high) else inner[-1]
    values = np.concatenate([[first], inner, [last]])
    return Distribution(values, np.concatenate([[0.0], _LEVELS, [1.0]]))


Uncertain = Annotated[
    Distribution,
    GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(as_distribution)),
]
"""The type of a parameter that takes anything that `as_distribution` does, and is never negative."""

SignedUncertain = Annotated[
    Distribution,
    GetPydanticSchema(
        lambda *_: core_schema.no_info_plain_validator_function(
            partial(as_distribution, signed=True)
        )
    ),
]
"""The same for a quantity that may be negative. A file's negative values are kept."""


def _number_or_law(
    source: Any, as_number: Callable[[Any], float], series_only: bool = False
) -> Any:
    if not (
        isinstance(source, Distribution | Mapping | list | tuple)
        or hasattr(source, "ppf")
        or np.ndim(source)
    ):
        return as_number(source)
    law = as_distribution(source, signed=True)
    if series_only and law.samples is None:
        raise InputError("should be a number or a series, and no distribution")
    return law


def _schema(series_only: bool) -> GetPydanticSchema:
    validate = partial(_number_or_law, series_only=series_only)
    return GetPydanticSchema(
        lambda _, schema_of: core_schema.no_info_wrap_validator_function(
            validate, schema_of(Number)
        )
    )


NumberOrUncertain = Annotated[float | Distribution, _schema(series_only=False)]
"""As `SignedUncertain`, but a number stays a number."""
NumberOrSeries = Annotated[float | Distribution, _schema(series_only=True)]
