"""Predicting from an emulated result, which keeps its curves so that the model need not be run."""

import warnings

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.layout import Layout
from bvmlib._method.prediction import FEWEST_CURVES, Predictor
from bvmlib._method.result import emulated_curves_of

COST = (
    "The emulator knows only the values that it was calibrated on, so this runs the model about "
    f"{FEWEST_CURVES} times. So few draws give a rough band. Pass draws= to choose the number."
)


class EmulatedPredictor(Predictor):
    """Gives the kept curves at the data's own points, and runs the model only elsewhere."""

    @property
    def random(self) -> bool:
        return False  # known without the model, which a loaded result may lack

    @property
    def reproducible(self) -> bool:
        return False

    def smooth(self) -> Layout:
        return self.layout.whole()

    def count(self, layout: Layout, draws: int | None, *, band: bool = True) -> int:
        if draws is None and not self._has(layout):
            warnings.warn(COST, stacklevel=3)
            return FEWEST_CURVES
        return super().count(layout, draws, band=band)

    def curves(self, layout: Layout, count: int) -> Array:
        emulated = emulated_curves_of(self.result)
        if emulated is None or not self._has(layout):
            return super().curves(layout, count)
        order = np.argsort(self.layout.rows)
        points = order[np.searchsorted(self.layout.rows, layout.rows, sorter=order)]
        return self.layout.table(emulated.curves(slice(count)))[:, points]

    def _has(self, layout: Layout) -> bool:
        """Whether the kept curves hold all that is wanted. The fit's own gaps are not wanted."""
        if layout.rows is self.layout.rows:
            return True
        alike = np.array_equal(layout.inputs, self.layout.inputs) and not self.layout.has_gaps
        return alike and bool(np.isin(layout.rows, self.layout.rows).all())
