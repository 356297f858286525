"""How the library reports uncertainty, warnings and failure."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: Any
    error: Any


class UnreliableWarning(UserWarning):
    """A result may be wrong by more than its error bar. The message names the remedy.

    Examples:
        To make every such warning an error:

        >>> import warnings
        >>> warnings.simplefilter("error", bvm.UnreliableWarning)
    """


class NoAgreementError(ValueError):
    """No parameters were found that agree with the data.

    Attributes:
        tolerance: The smallest that was reached, or None if there is none to report.
        parameters: Those that reach it.
        blocking: The positions of the points that block agreement.
        budget_spent: Whether `max_evaluations` ended the search, so that agreement may yet exist.

    Examples:
        >>> data = bvm.Data.certain([0, 1], [0, 1])
        >>> try:
        ...     bvm.calibrate(lambda x, a: a, data, {"a": stats.norm()}, bvm.Within(0.1), seed=0)
        ... except bvm.NoAgreementError as error:
        ...     print(f"{error.tolerance:.2f}", error.blocking)
        0.50 (0, 1)
    """

    # The data and the rule, so that `compare` can tell whether a failure belongs beside other fits.
    _question: tuple[Any, Any] | None = None

    def __init__(
        self,
        message: str,
        *,
        tolerance: float | None = None,
        parameters: dict[str, float] | None = None,
        blocking: tuple[int, ...] = (),
        budget_spent: bool = False,
    ) -> None:
        super().__init__(message)
        self.tolerance = tolerance
        self.parameters = parameters
        self.blocking = blocking
        self.budget_spent = budget_spent


def warn(messages: Iterable[str], category: type[Warning] = UnreliableWarning) -> None:
    """Issue warnings from the user's own line, however deep in the library they arise."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("bvmlib."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, category, stacklevel=level)
