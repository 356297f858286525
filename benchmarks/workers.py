"""What an executor gains on models that cannot be vectorised.

`measure_workers` is a part of `python -m benchmarks`. The rest runs when this module does, and uses
models that sleep, so that it measures the scheduling and not the cores.
"""

import time
import timeit
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from .problems.cases import Array, growth_case, monod
from .reports.page import RESULTS, replace_block, table
from .reports.records import Records, Run

BUDGET = 2000
THREADS, CALL_SECONDS = 32, 0.2
# The second needs least squares, which makes only a few model calls at a time.
THREADED_TOLERANCES = (0.03, 0.018)
TABLE_BYTES, TABLE_SECONDS = 20_000_000, 0.002


def _work(turns: int) -> int:
    # A fixed amount of arithmetic. Sleeping or watching the clock would speed up on a single core.
    return sum(turn * turn for turn in range(turns))


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return round(time.perf_counter() - start, 4), result


def measure_workers(records: Records, evaluations: int, repeats: int) -> None:
    """Two loky workers against none, on a model that computes for 5 ms."""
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


def _calibrate(model: Callable[..., Array], eps: float, **options: Any) -> Any:
    import bvmlib as bvm

    with warnings.catch_warnings(action="ignore"):
        return bvm.calibrate(model, *growth_case(eps).problem()[1:], progress=False, **options)


def heavy_model(seed: int) -> Run:
    """A model that holds a large table, alone and on two processes."""
    import loky

    ones = np.ones(TABLE_BYTES // 8)

    def model(x: Array, mu_max: float, k_s: float) -> Array:
        curve = ones[-1] * monod(x, float(mu_max), float(k_s))
        time.sleep(TABLE_SECONDS)
        return curve

    run = partial(_calibrate, model, 0.02, seed=seed, max_evaluations=BUDGET)
    with loky.ProcessPoolExecutor(2) as pool:
        run(max_evaluations=400, executor=pool)  # starts the workers; the model is sent anew
        alone, shared = _timed(run)[0], _timed(partial(run, executor=pool))[0]
    return {"case": "table", "seed": seed, "seconds": alone, "seconds_with_workers": shared}


def many_threads(eps: float, seed: int) -> Run:
    """The share of a calibration's time that its threads spend in the model."""
    slept = []

    def model(x: Array, mu_max: float, k_s: float) -> Array:
        curve = monod(x, float(mu_max), float(k_s))
        slept.append(_timed(partial(time.sleep, CALL_SECONDS))[0])
        return curve

    with ThreadPoolExecutor(THREADS) as pool:
        options = {"seed": seed, "max_evaluations": BUDGET, "executor": pool}
        seconds, _ = _timed(partial(_calibrate, model, eps, **options))
    busy = round(sum(slept) / (THREADS * seconds), 3)
    return {"case": f"ε = {eps}", "seed": seed, "seconds": seconds, "busy": busy}


def main() -> None:
    records = Records(RESULTS, "worker_use")
    records.discard(lambda run: True)
    for seed in range(3):
        records.add(heavy_model(seed))
        for eps in THREADED_TOLERANCES:
            records.add(many_threads(eps, seed))

    def median(case: str, key: str) -> float:
        return float(np.median([run[key] for run in records.select(case=case)]))

    alone, shared = median("table", "seconds"), median("table", "seconds_with_workers")
    measured = f"{shared:.1f} s, against {alone:.1f} s alone"
    rows = [("A 2 ms model with a 20 MB table, on two processes", measured)]
    for eps in THREADED_TOLERANCES:
        busy = median(f"ε = {eps}", "busy")
        rows.append((f"A 0.2 s model on {THREADS} threads, ε = {eps}", f"{100 * busy:.0f} % busy"))
    figures = table(("Case", "Median of three seeds"), rows)
    replace_block("worker_use", f"{figures}\n\nMeasured on: {records.machine}.")
    print(figures)


if __name__ == "__main__":
    main()
