"""`explore`: a slider for the tolerance. Only this module may be imported without ipywidgets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from .._agreement import Agreement
from .._checks import Seed
from .._data import Data

if TYPE_CHECKING:
    from .controls import Explorer


def explore(
    model: Callable[..., Any],
    data: Data,
    priors: Mapping[str, Any],
    agreement: Agreement | Sequence[Agreement] | None = None,
    *,
    tolerances: Sequence[float] | None = None,
    seed: Seed = None,
    draws: int | None = None,
    labels: Mapping[str, str] | Sequence[str] | None = None,
    xlabel: str = "",
    ylabel: str = "",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Explorer:
    """A notebook widget that shows the calibration at any tolerance, from one sweep.

    The slider starts at the `eps` of `agreement`, and spans `tolerances=(low, high)` or a range
    that suits the problem. `draws` is the number of curves behind the envelopes. The widget's
    `.calibration` is the result at its current `.tolerance`. See docs/widget.md.
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "explore needs ipywidgets, which comes with the 'notebooks' extra. In a checkout of "
            "bvm-workbook, run: pip install '.[notebooks]'. sweep works without it."
        ) from error
    from .._plots import parameter_labels
    from .controls import Explorer
    from .scene import Study

    study = Study(model, data, priors, agreement, tolerances, seed, draws, executor, progress)
    texts = {f"parameter {k}": v for k, v in parameter_labels(list(priors), labels).items()}
    return Explorer(study, texts | {"x": xlabel, "y": ylabel})
