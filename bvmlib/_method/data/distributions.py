"""SciPy's distributions, frozen or of its newer classes, as maps from a standard normal."""

import hashlib
import numbers
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._numerics.optimise import bisect

from .quantiles import TABLE_RANGE, interpolated, looked_up
from .quantiles import Map as Map

FARTHEST = 37.0  # standard deviations, beyond which a tail's probability underflows
LARGEST = 1e300  # a model is never given infinity
# SciPy often finds an upper quantile from 1 − p, which has lost most of its digits by here.
FAR_TAIL = 1e-10


class Tails(NamedTuple):
    """One variable's quantile function and CDF, their counterparts from above, and its support."""

    ppf: Map
    isf: Map
    cdf: Map
    sf: Map
    low: float
    high: float


def is_fixed(prior: Any) -> bool:
    return isinstance(prior, numbers.Real)


def is_frozen(dist: Any) -> bool:
    """Whether this is a frozen SciPy distribution of one variable."""
    return hasattr(dist, "dist") and hasattr(dist, "ppf") and hasattr(dist, "kwds")


def is_joint_normal(dist: Any) -> bool:
    return type(dist).__name__ == "multivariate_normal_frozen"


def is_distribution(dist: Any) -> bool:
    """Whether this is a distribution of one variable, or of several independent ones."""
    newer = hasattr(dist, "iccdf") and not isinstance(dist, type)
    return newer or is_frozen(frozen(dist))


def is_discrete(dist: Any) -> bool:
    dist = frozen(dist)
    if is_frozen(dist):
        return hasattr(dist.dist, "pmf")
    return any(base.__name__ == "DiscreteDistribution" for base in type(dist).__mro__)


def frozen(dist: Any) -> Any:
    """A histogram or a table of values is complete as it is, so users do not freeze it."""
    return dist() if type(dist).__name__ in ("rv_histogram", "rv_sample") else dist


def arguments(dist: Any) -> dict[str, Any]:
    """A frozen SciPy distribution's arguments by name."""
    shapes = (dist.dist.shapes or "").replace(",", " ").split()
    return dict(zip([*shapes, "loc", "scale"], dist.args, strict=False)) | dist.kwds


def shape_of(dist: Any) -> tuple[int, ...]:
    """() for a distribution of one number."""
    dist = frozen(dist)
    if is_joint_normal(dist):
        return (dist.dim,)
    if is_frozen(dist):
        return np.broadcast_shapes(*map(np.shape, arguments(dist).values()))
    return np.shape(dist.median())


def describe(prior: Any) -> str:
    """A prior as text. Checkpoints store this text, so it must not change."""
    prior = frozen(prior)
    if is_joint_normal(prior):
        return f"multivariate_normal({_numbers(prior.mean)}, {_numbers(prior.cov)})"
    if is_frozen(prior):
        values = ", ".join(f"{name}={_numbers(value)}" for name, value in arguments(prior).items())
        return f"{prior.dist.name}({values})"
    return f"fixed at {prior}" if is_fixed(prior) else " ".join(str(prior).split())


def is_identified(prior: Any) -> bool:
    """Whether the text of `describe` says all that there is to say of a prior."""
    prior = frozen(prior)
    return is_fixed(prior) or is_joint_normal(prior) or (is_frozen(prior) and is_scipys(prior))


def scipy_family(name: str) -> Any:
    """One of SciPy's own distributions, or None."""
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def is_scipys(dist: Any) -> bool:
    """Whether a frozen distribution can be made again from its name and arguments."""
    # levy_stable also depends on settings that are not among its arguments.
    return type(scipy_family(dist.dist.name)) is type(dist.dist) and dist.dist.name != "levy_stable"


def elements(dist: Any) -> list[Any]:
    """A distribution of a vector as one for each of its entries."""
    dist, shape = frozen(dist), shape_of(dist)
    if not shape:
        return [dist]
    if not is_frozen(dist):
        return [_entry(_tails(dist), i) for i in range(shape[0])]
    given = {name: np.broadcast_to(value, shape) for name, value in arguments(dist).items()}
    return [dist.dist(**{name: v[i] for name, v in given.items()}) for i in range(shape[0])]


def from_normal(dist: Any, name: str) -> Map:
    """The increasing map that turns a standard normal into this one variable."""
    dist = frozen(dist)
    given = arguments(dist) if is_frozen(dist) else {}
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    with np.errstate(all="ignore"):
        tails = _tails(dist)
        if np.isnan([tails.low, tails.high]).any() or not np.isfinite([loc, scale]).all():
            raise ValueError(f"{name} has invalid arguments: {describe(dist)}")

    # SciPy checks its arguments on every call, which costs more than many a model.
    match type(dist.dist).__name__ if is_frozen(dist) else "":
        case "norm_gen":
            return lambda z: loc + scale * z
        case "halfnorm_gen":
            return lambda z: loc + scale * _half_normal(z)
        case "uniform_gen":
            return lambda z: loc + scale * special.ndtr(z)
        case "lognorm_gen":
            most = np.log(LARGEST) - max(np.log(scale), 0)
            return lambda z: loc + scale * np.exp(np.minimum(given["s"] * z, most))
        case "reciprocal_gen":
            start, span = np.log(given["a"]), np.log(given["b"]) - np.log(given["a"])
            return lambda z: loc + scale * np.exp(start + span * special.ndtr(z))
    exact = partial(_by_quantile, tails)
    if not _is_found_by_search(dist):
        return exact
    table = cache(partial(_tabulated, dist, tails, exact))  # built on first use
    return lambda z: table()(z)


def _is_found_by_search(dist: Any) -> bool:
    """Whether SciPy has no formula for the quantiles, and takes up to milliseconds for each."""
    from scipy import stats

    if not is_frozen(dist):
        return isinstance(dist, stats.Mixture)
    general = (stats.rv_continuous._ppf, stats.rv_discrete._ppf)
    return type(dist.dist)._ppf in general or dist.dist.name in ("ksone", "kstwo")


def _tabulated(dist: Any, tails: Tails, exact: Map) -> Map:
    with np.errstate(all="ignore"):
        if not is_discrete(dist):
            return interpolated(tails.cdf, exact)
        (first,) = exact(np.array([-TABLE_RANGE]))
        return looked_up(dist.pmf, first, dist.cdf(first - 1), exact)


def _half_normal(z: Array) -> Array:
    z = z.clip(-FARTHEST, FARTHEST)
    lower, upper = special.erfinv(special.ndtr(z)), special.erfcinv(special.ndtr(-z))
    return np.sqrt(2) * np.where(z < 0, lower, upper)


def _tails(dist: Any) -> Tails:
    if isinstance(dist, Tails):
        return dist
    if is_frozen(dist):
        return Tails(dist.ppf, dist.isf, dist.cdf, dist.sf, *dist.support())
    return Tails(dist.icdf, dist.iccdf, dist.cdf, dist.ccdf, *dist.support())


def _entry(tails: Tails, i: int) -> Tails:
    def column(function: Map) -> Map:
        return lambda values: function(np.asarray(values)[..., None])[..., i]

    size = np.shape(tails.ppf(np.array(0.5)))
    low, high = (np.broadcast_to(end, size)[i] for end in (tails.low, tails.high))
    return Tails(
        column(tails.ppf), column(tails.isf), column(tails.cdf), column(tails.sf), low, high
    )


def _by_quantile(tails: Tails, z: Array) -> Array:
    """Each tail from its own side, since 1 − p rounds to 1 beyond 8 standard deviations."""
    tail, upper = special.ndtr(-np.minimum(np.abs(z), FARTHEST)), z > 0
    values = np.empty(len(z))
    with np.errstate(all="ignore"):
        values[upper] = _far_quantiles(tails.isf, tails.sf, tail[upper], tails.high)
        # The lower tail is the upper tail of the mirror image.
        mirrored = (lambda p: -tails.ppf(p)), (lambda v: tails.cdf(-v))
        values[~upper] = -_far_quantiles(*mirrored, tail[~upper], -tails.low)
    return values.clip(max(tails.low, -LARGEST), min(tails.high, LARGEST))


def _far_quantiles(isf: Map, sf: Map, tail: Array, end: float) -> Array:
    """`isf(tail)`, corrected where SciPy gives NaN, infinity or a rounded value far out."""
    if not len(tail):
        return tail
    far = tail < FAR_TAIL
    values = np.empty(len(tail))
    values[~far] = isf(tail[~far])
    if far.any():
        try:
            guess = isf(tail[far])
            accurate = np.abs(sf(guess) / tail[far] - 1) < 1e-3
        except (ArithmeticError, RuntimeError, ValueError):  # some give up by raising
            guess, accurate = np.full(far.sum(), np.nan), np.zeros(far.sum(), dtype=bool)
        # At a jump, or against the end of the support, no value has just that tail probability.
        near = 1e-9 * np.abs(guess) + 1e-300
        accurate |= (sf(guess + near) <= tail[far]) & (tail[far] <= sf(guess - near))
        if not accurate.all():
            start, median = isf(np.array([FAR_TAIL, 0.5]))
            guess[~accurate] = _quantiles_by_bisection(sf, tail[far][~accurate], start, median, end)
        values[far] = guess
    return values


def _quantiles_by_bisection(sf: Map, tail: Array, start: float, median: float, end: float) -> Array:
    """The least value from `start` to `end` whose tail probability is at most `tail` (n,)."""
    low = np.full(len(tail), start - 1e-9 * abs(start))
    step, limit = max(start - median, 1e-9 * abs(start), 1e-300), min(end, LARGEST)
    high = np.minimum(low + step, limit)
    while (short := (sf(high) > tail) & (high < limit)).any():
        step *= 4
        low[short], high[short] = high[short], np.minimum(high[short] + step, limit)
    low, high = bisect(lambda value: ~(sf(value) > tail), low, high, 45)
    # A discrete distribution jumps at a whole number, which the halving has only closed in on.
    whole = np.round(high)
    return np.where(np.abs(high - whole) <= 2 * (high - low) + 1e-9 * np.abs(whole), whole, high)


def _numbers(values: Any) -> str:
    if np.size(values) > 20:
        digest = hashlib.sha256(np.asarray(values, "<f8").tobytes()).hexdigest()[:12]
        return f"<{np.size(values)} numbers, {digest}>"
    text = ", ".join(f"{float(value):.15g}" for value in np.ravel(values))
    return f"[{text}]" if np.ndim(values) else text
