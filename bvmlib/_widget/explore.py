"""`explore`: a slider for the tolerance. Only this module may be imported without ipywidgets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from bvmlib._checks import Seed, as_seed
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data
from bvmlib._method.model.priors import PriorMap
from bvmlib._tasks.sweep import sampler_to_sweep

if TYPE_CHECKING:
    from .controls import Explorer


def explore(
    model: Callable[..., Any],
    data: Data,
    priors: PriorMap,
    agreement: Agreement | Sequence[Agreement] | None = None,
    *,
    tolerances: Sequence[float] | None = None,
    seed: Seed = None,
    sampler: str = "smc",
    max_evaluations: int | None = None,
    draws: int | None = None,
    labels: Mapping[str, str] | Sequence[str] | None = None,
    xlabel: str = "",
    ylabel: str = "",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Explorer:
    """A notebook widget that shows the calibration at any tolerance, from one sweep.

    Args:
        model, data, priors: As for `calibrate`.
        agreement: The rule to start with, at its `eps`, or a list of the rules to offer.
        tolerances: The slider's (low, high). By default, a range that suits the problem.
        draws: The curves behind the envelopes.
        labels: A dict from parameter name to label, or a list.
        xlabel, ylabel: By default, the names of the data's columns.
        sampler, max_evaluations: As for `sweep`. One emulator and budget serve every choice.
        seed, executor, progress: As for `calibrate`.

    Returns:
        The widget. Its `.calibration` is the result at its `.tolerance`, from its `.sweep`.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> widget = bvm.explore(lambda x, a: a * x, data, {"a": stats.uniform(0, 1)}, seed=0)
        >>> widget.tolerance = 0.2
        >>> widget.calibration.agreement
        Within(0.2)
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "explore needs ipywidgets, which comes with the 'notebooks' extra. In a checkout of "
            "bvm-workbook, run: pip install '.[notebooks]'. sweep works without it."
        ) from error
    from bvmlib._plots.marginals import parameter_labels

    from .controls import Explorer
    from .engines import EmulatedRuns, RealRuns
    from .picture import AxisLabels
    from .sweeps import SweepCache

    method = sampler_to_sweep(sampler, max_evaluations)
    problem = method.problem(model, data, priors, max_evaluations)
    kind = EmulatedRuns if sampler == "emulator" else RealRuns
    engine = kind(method, problem, as_seed(seed), executor, progress)
    cache = SweepCache(engine, agreement, tolerances, draws)
    texts = parameter_labels(problem.coordinates.names, labels)
    return Explorer(cache, AxisLabels(xlabel, ylabel, texts))
