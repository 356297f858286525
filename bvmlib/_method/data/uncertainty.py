"""What a user says of the uncertainty, checked and lined up with the judged values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bvmlib._checks import MAX_CORRELATED_VALUES, Array, as_array

from .distributions import describe, from_normal, frozen, is_distribution, is_fixed, shape_of
from .labels import as_columns, chosen, labelled_outputs
from .layout import Layout, lay_out
from .noise import Correlated, Noise
from .pairing import pair_rows

MARKS = ("<", ">", "", "None", "nan", "<NA>")  # the last three are how a table's empty cell prints


def judged_values(table: Array, layout: Layout) -> Array:
    """The judged values of a table that has the shape in which y was given."""
    return layout.flat(table[layout.kept].reshape(layout.judged.shape))


def require(good: Array, layout: Layout, message: str) -> None:
    if not good.all():
        point = np.argwhere(~layout.table(good, gap=True))[0, 0]
        raise ValueError(f"{message}, and is not at position {np.flatnonzero(layout.kept)[point]}")


def as_sides(censored: Any, layout: Layout) -> Array | None:
    """For each judged value, −1 for "<", +1 for ">", and 0 if it is not censored."""
    if censored is None:
        return None

    def numbers(marks: Any) -> Array:
        texts = np.asarray(np.strings.strip(np.asarray(marks).astype(str)))
        if wrong := texts[~np.isin(texts, MARKS)].tolist():
            raise ValueError(f"censored must hold '<', '>' or '' for each value, not {wrong[0]!r}")
        return np.select([texts == "<", texts == ">"], [-1, 1], 0)

    columns = labelled_outputs(censored, layout.y_names)
    if columns is None:
        return layout.spread(numbers(censored), "censored")
    ordered = chosen(columns, layout.y_names, "censored", isinstance(censored, Mapping))
    return layout.spread(as_columns([numbers(c) for c in ordered], "censored"), "censored")


def as_noise_priors(sigma: Any, layout: Layout) -> list[Any]:
    """One prior on σ, or a prior or number for each output. Empty if σ is known."""
    entries = list(sigma.values()) if isinstance(sigma, Mapping) else sigma
    entries = entries if isinstance(entries, list | tuple) else [entries]
    if not any(map(is_distribution, {type(item): item for item in entries}.values())):
        return []
    if isinstance(sigma, Mapping):
        entries = chosen(dict(sigma), layout.y_names, "sigma", strict=True)
    priors = [frozen(prior) for prior in entries]
    vectors = any(is_distribution(prior) and shape_of(prior) for prior in priors)
    if vectors or len(priors) not in (1, layout.outputs):
        raise ValueError(
            "An unknown sigma takes the prior of one number, or a list with one for each "
            f"output ({layout.outputs})"
        )
    for prior in priors:
        positive = is_fixed(prior) and 0 < prior < np.inf
        if is_distribution(prior):
            from_normal(prior, "sigma")  # refuses invalid arguments
            positive = prior.support()[0] >= 0
        if not positive:
            raise ValueError(
                f"sigma must be positive, and {describe(prior)} is not. For an unknown sigma, "
                "use a prior such as stats.halfnorm(0, scale) or stats.loguniform(low, high)."
            )
    return priors


def as_correlated(x: ArrayLike, dist: Any) -> tuple[Layout, Noise]:
    if dist.dim > MAX_CORRELATED_VALUES:
        raise ValueError(f"dist has {dist.dim:,} values; the limit is {MAX_CORRELATED_VALUES:,}")
    labels, (x,) = pair_rows({"x": x})
    layout, values = lay_out(x, dist.mean, "dist", labels)
    covariance = as_array(dist.cov, "dist")[np.ix_(layout.kept, layout.kept)]
    try:
        return layout, Correlated(values, covariance)
    except np.linalg.LinAlgError:
        raise ValueError("dist must have a positive definite covariance") from None
