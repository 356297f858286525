"""The model's curves behind each frame of the widget."""

from concurrent.futures import Executor

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import layout_of
from bvmlib._method.model.caller import Caller
from bvmlib._method.model.model import Model
from bvmlib._method.model.rows import runs_at, smooth_inputs
from bvmlib._method.model.runner import Runner
from bvmlib._method.problem import Problem
from bvmlib._tasks.running import running

FRAME_VALUES = 500_000  # curves × points in one frame
BATCHED_CURVES = 1000
LOOPED_CURVES = 200  # for a model that takes one parameter set at a time
REMEMBERED_VALUES = 10_000_000


class Curves:
    """The model's curves, at the data and on a grid for drawing, from one call for both."""

    def __init__(self, problem: Problem, theta: Array, executor: Executor | None) -> None:
        """The first row of `theta` must be one at which the model is defined."""
        function, arguments = problem.model.function, problem.model.arguments
        layout = layout_of(problem.data)
        points = 100 if problem.runner.vectorised else 50
        rows, self.at_data = layout.whole(), np.arange(len(layout.x))
        if len(layout.x) < points:
            grid = smooth_inputs(runs_at(function, layout, arguments, theta[0]), layout, points)
            if grid is not layout.x:
                both = np.concatenate([layout.inputs, grid])
                inputs, back = np.unique(both, axis=0, return_inverse=True)
                rows, self.at_data = layout.fresh(inputs), back.ravel()[layout.rows]
        self.x, self.runner = rows.x, Runner(Caller(Model(function, rows, arguments)))
        self._executor = executor
        with running(self.runner, executor):
            self.runner.probe(self._seeded(theta))
        self._known: dict[bytes, Array] = {}

    def count(self, judged: bool) -> int:
        """Curves per frame. If a `Coverage` clause is `judged` on them, all that are affordable."""
        affordable = max(FRAME_VALUES // self.runner.model.size, 100)
        if not self.runner.vectorised:
            return min(affordable, LOOPED_CURVES)
        return affordable if judged else min(affordable, BATCHED_CURVES)

    def __call__(self, theta: Array) -> Array:
        theta, shape = self._seeded(theta), (len(theta), *self.runner.model.layout.judged.shape)
        if self.runner.vectorised:
            return self._predict(theta).reshape(shape)
        # Every ε draws on the same stored parameters, so a slow model soon has little left to do.
        if len(self._known) * self.runner.model.size > REMEMBERED_VALUES:
            self._known.clear()
        keys = [row.tobytes() for row in theta]
        new = {key: row for key, row in zip(keys, theta, strict=True) if key not in self._known}
        if new:
            curves = self._predict(np.array(list(new.values())))
            self._known.update(zip(new, curves, strict=True))
        return np.reshape([self._known[key] for key in keys], shape)

    def _predict(self, theta: Array) -> Array:
        with running(self.runner, self._executor):
            return self.runner.predict(theta)

    def _seeded(self, theta: Array) -> Array:
        """A stochastic model gets the same seeds in every frame, or its band would flicker."""
        if not self.runner.model.random:
            return theta
        return np.column_stack([theta, np.random.default_rng(0).standard_normal(len(theta))])
