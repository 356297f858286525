"""The further error of the paper's estimator, which holds K draws of the data fixed."""

import numpy as np

from bvmlib._checks import Array
from bvmlib._numerics.target import Posterior

LEAST_EFFECTIVE = 10  # data draws; the scatter of fewer cannot be estimated
TINY = 1e-300  # keeps 0 / 0 from a parameter that does not vary


def add_data_draws_error(posterior: Posterior, agrees: Array) -> None:
    """`agrees` (draws, K) says whether each of the first draws agrees with each data set.

    Z is the mean of one evidence for each data set, so their scatter is part of its error.
    """
    # The posterior mass that each draw owes to each data set, and so each set's share of Z.
    masses = agrees / np.maximum(agrees.sum(axis=1, keepdims=True), 1) / len(agrees)
    shares = masses.sum(axis=0)
    count, squares = len(shares), shares @ shares
    error = float(np.sqrt(max(squares - 1 / count, 0) * count / (count - 1)))
    posterior.error = float(np.hypot(posterior.error, error))
    posterior.diagnostics["data_draws_error"] = error

    # Each data set also shifts the posterior's mean, which lowers the effective sample size.
    z = posterior.z[: len(agrees)]
    shifts = masses.T @ ((z - z.mean(axis=0)) / np.maximum(z.std(axis=0), TINY))
    variance = np.max(np.sum(shifts**2, axis=0))
    posterior.ess = float(1 / (1 / posterior.ess + variance))
    if 1 / squares < LEAST_EFFECTIVE:
        posterior.warnings.append(
            f"ln Z is unreliable: its {count} fixed data draws have an effective sample size of "
            f"only {1 / squares:.1f}. Raise data_draws, or leave it out."
        )
