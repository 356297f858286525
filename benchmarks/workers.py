"""Two loky workers against none, on a model that computes for 5 ms and cannot be vectorised."""

import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

from .problems.cases import Array, growth_case, monod
from .reports.records import Records


def _work(turns: int) -> int:
    # A fixed amount of arithmetic. Sleeping or watching the clock would speed up on a single core.
    return sum(turn * turn for turn in range(turns))


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return round(time.perf_counter() - start, 4), result


def measure_workers(records: Records, evaluations: int, repeats: int) -> None:
    import loky

    import bvmlib as bvm

    records.discard(lambda run: True)
    turns = round(0.005 * 100_000 / min(timeit.repeat(partial(_work, 100_000), number=1)))

    def slow_model(x: Array, mu_max: float, k_s: float) -> Array:
        mu_max, k_s = float(mu_max), float(k_s)  # refuses a batch
        _work(turns)
        return monod(x, mu_max, k_s)

    calibrate = partial(bvm.calibrate, slow_model, *growth_case(0.02).problem()[1:], progress=False)
    with loky.ProcessPoolExecutor(2) as pool:
        calibrate(seed=0, max_evaluations=400, executor=pool)  # starts the workers
        for seed in range(repeats):
            run = partial(calibrate, seed=seed, max_evaluations=evaluations)
            alone, first = _timed(run)
            shared, second = _timed(partial(run, executor=pool))
            # The same arithmetic without bvmlib shows the most that this machine's cores can give.
            bare_alone, _ = _timed(partial(_work, 200 * turns))
            bare_shared, _ = _timed(lambda: list(pool.map(_work, [100 * turns] * 2)))
            records.add(
                {
                    "seed": seed,
                    "calls": int(first.evaluations),
                    "seconds": alone,
                    "seconds_with_workers": shared,
                    "bare_speed_up": round(bare_alone / bare_shared, 3),
                    "identical": bool(
                        first.log_evidence == second.log_evidence
                        and first.samples.equals(second.samples)
                    ),
                }
            )
