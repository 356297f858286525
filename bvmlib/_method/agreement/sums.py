"""Distribution functions of two sums over the points: a count of misses, and a sum of squares.

Both are logarithms that stay accurate far in the tails, where a sampler starts. Each distribution
is first tilted exponentially, so that its bulk lies at the value in question. The tilted
probability is of ordinary size, and a few dozen terms of a Fourier inversion give it in full.
"""

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._numerics.optimise import bisect

NEGLIGIBLE = 30.0  # A term that is e⁻³⁰ of the largest is left out.
FEW_POINTS = 400  # Up to here, adding one point at a time is faster than Fourier inversion.
SHARP = 25.0  # From this curvature on, the integrand of χ² vanishes well within half the contour.
SPACING = 0.6  # Of the nodes, in widths of that integrand. The rule's error is then below e⁻³⁰.
SURE = 180.0  # With a curvature below SHARP, χ² exceeds this with a probability below 1e-15.


def log_few_misses(log_hit: Array, allowed: int) -> Array:
    """ln P(at most `allowed` misses) among independent points: a Poisson binomial sum.

    `log_hit` (rows, points) holds the log-probabilities of a hit. The result has shape (rows,).
    """
    rows, points = log_hit.shape
    if allowed >= points:
        return np.zeros(rows)
    if points <= FEW_POINTS:
        log_hit = np.asfortranarray(log_hit)  # The recursion reads one column at a time.
    with np.errstate(all="ignore"):
        log_miss = np.log(-np.expm1(log_hit))
        log_odds = log_miss - log_hit
        # The misses are few enough only if one of the `allowed` + 1 worst points is a hit.
        pivot = np.partition(log_odds, -allowed - 1, axis=1)[:, -allowed - 1]
        # Shifting all log-odds alike gives that point probability ½, and the sum at least 2⁻ⁿ.
        tilt = -np.maximum(pivot, 0)
        log_odds += tilt[:, None]
        if points > FEW_POINTS:
            further = _centring(log_odds, -tilt, allowed)
            tilt += further
            log_odds += further[:, None]
        lesser = np.exp(-np.abs(log_odds))
        miss = np.where(log_odds > 0, 1, lesser) / (1 + lesser)
        log_totals = np.maximum(log_hit, log_miss + tilt[:, None]) + np.log1p(lesser)
        add_up = _by_inversion if points > FEW_POINTS else _by_recursion
        value = np.log(add_up(miss, tilt, allowed)) + log_totals.sum(axis=1) - allowed * tilt
    return np.where(pivot == np.inf, -np.inf, np.minimum(value, 0))


def _centring(log_odds: Array, most: Array, allowed: int) -> Array:
    """The further shift of the log-odds, up to `most`, that brings the mean count to `allowed`."""
    points = log_odds.shape[1]
    odds, reach = np.exp(log_odds), np.log(2 * points)

    def is_enough(shift: Array) -> Array:
        even = np.exp(-shift)[:, None]
        return ~(points - (even / (even + odds)).sum(axis=1) < allowed + 0.5)

    # The count's standard deviation is at most √n / 2, and the mean need only be that close.
    halvings = int(np.ceil(np.log2(2 * reach * np.sqrt(points))))
    return bisect(is_enough, np.full(len(odds), -reach), np.minimum(most, reach), halvings)[1]


def _by_recursion(miss: Array, tilt: Array, allowed: int) -> Array:
    """Σ P(k misses) exp(tilt (allowed − k)) over k ≤ allowed, adding one point at a time.

    `miss` (rows, points) holds the tilted probabilities of a miss, and `tilt` has shape (rows,).
    """
    probabilities = np.zeros((allowed + 1, len(miss)))
    probabilities[0] = 1
    for probability in miss.T:
        moved = probabilities * probability
        probabilities -= moved
        probabilities[1:] += moved[:-1]
    return np.polyval(probabilities, np.exp(tilt))


def _by_inversion(miss: Array, tilt: Array, allowed: int) -> Array:
    """The same sum from the count's characteristic function, at 50 frequencies or fewer."""
    mean, variance = miss.sum(axis=1), (miss * (1 - miss)).sum(axis=1)
    # By Bernstein's inequality the count lies within `reach` of its mean: one period of the series.
    reach = np.ceil(NEGLIGIBLE / 3 + np.sqrt(NEGLIGIBLE**2 / 9 + 2 * NEGLIGIBLE * variance))
    period = 2 * reach + 1
    top = np.minimum(np.round(mean) + reach, allowed)
    terms = top - (np.round(mean) - reach) + 1

    total = np.where(tilt < 0, np.expm1(tilt * terms) / np.expm1(tilt), terms)
    for harmonic in range(1, int(np.nanmax(reach, initial=0)) + 1):
        angle = 2 * np.pi * harmonic / period
        matters = (harmonic <= reach) & (variance * (1 - np.cos(angle)) < NEGLIGIBLE)
        if not matters.any():
            break
        factors = miss * np.expm1(1j * angle)[:, None]
        factors += 1
        characteristic = factors.prod(axis=1) * np.exp(-1j * angle * top)
        ratio = np.exp(tilt + 1j * angle)  # The weights, from `top` down, form a geometric series.
        total += np.where(matters, 2 * (characteristic * (1 - ratio**terms) / (1 - ratio)).real, 0)
    return total / period * np.exp(tilt * (allowed - top))


def log_noncentral_chi2_cdf(x: Array, n: int, noncentrality: Array) -> Array:
    """ln P(Σ (Zᵢ + mᵢ)² ≤ x) for n standard normal Zᵢ, where `noncentrality` is Σ mᵢ².

    `x` and `noncentrality` have shape (rows,). SciPy's underflows in the lower tail, and slows
    down as the noncentrality grows.
    """
    x, noncentrality = np.broadcast_arrays(np.asarray(x, float), np.asarray(noncentrality, float))
    with np.errstate(all="ignore"):
        curvature = np.hypot(n / 2, np.sqrt(x) * np.sqrt(noncentrality))
        broad, sharp = curvature < SHARP, curvature >= SHARP
        value = np.full(x.shape, np.nan)
        value[broad] = _by_series(x[broad], n, noncentrality[broad])
        value[sharp] = _by_contour(x[sharp], n, noncentrality[sharp], curvature[sharp])
    never = (x <= 0) | (noncentrality == np.inf)
    return np.select([never, x == np.inf], [-np.inf, 0.0], np.minimum(value, 0))


def _by_series(x: Array, n: int, noncentrality: Array) -> Array:
    """The Poisson mixture of central χ² distributions, gathered by powers of x."""
    x, shape = np.minimum(x, SURE), n / 2
    half, product = x / 2, x * noncentrality / 4
    newest, term, total = np.ones((3, len(x)))
    power = 0
    while np.any(term > np.finfo(float).eps * total):
        power += 1
        newest *= product / (power * (shape + power))
        term = term * half / (shape + power) + newest
        total += term
    leading = (
        shape * (np.log(x) - np.log(2)) - special.gammaln(shape + 1) - half - noncentrality / 2
    )
    return np.where(x < SURE, leading + np.log(total), 0.0)


def _by_contour(x: Array, n: int, noncentrality: Array, curvature: Array) -> Array:
    """Invert the Laplace transform by the midpoint rule, on the circle through its saddle point.

    With λ the noncentrality, P is the integral of exp(x (s − 1) / 2 + λ (1 / s − 1) / 2) s^(−n/2)
    / (2πi (s − 1)). A circle that passes inside the pole at s = 1 gives P − 1 instead.
    """
    shape = n / 2
    # The saddle is at s = radius. Near the pole, gap = 1 − 1 / radius keeps the digits.
    gap = (noncentrality - x + n) / (shape + curvature + noncentrality)
    log_radius = np.where(np.abs(gap) < 0.5, -np.log1p(-gap), np.log(shape + curvature) - np.log(x))
    log_height = -noncentrality * gap * gap / 2 - shape * (log_radius - gap)

    step = SPACING / np.sqrt(curvature)
    widths = np.sqrt(SHARP) * np.arccos(1 - NEGLIGIBLE / SHARP)
    angle = np.arange(0.5, widths / SPACING)[:, None] * step
    sine, versine = np.sin(angle), 2 * np.sin(angle / 2) ** 2
    integrand = np.exp(-curvature * versine + 1j * shape * (sine - angle))
    integrand /= gap + (1 - gap) * (versine + 1j * sine)
    integral = np.where(gap > 0, 1, -1) * integrand.real.sum(axis=0) * step / np.pi

    # A pole close to the nodes makes the rule miss a known amount.
    distance = 2 * np.pi * np.abs(log_radius) / step
    close = distance < (2 * np.pi / SPACING) ** 2
    missed = np.where(close, np.exp(special.log_expit(-distance) - log_height), 0)
    log_tail = log_height + np.log(integral + missed)
    return np.where(gap > 0, log_tail, np.log1p(-np.exp(log_tail)))
