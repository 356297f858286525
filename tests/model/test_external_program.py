"""The manual's way to wrap a program, taken from its page. `make test-ngspice` adds a real one."""

import fcntl
import math
import multiprocessing
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from examples import UNIT, assert_evidence, point
from scipy import constants, stats

import bvmlib as bvm

PAGE = (Path(__file__).parents[2] / "docs" / "slow-models.md").read_text(encoding="utf-8")
RECIPE = {"math": math, "__name__": "__main__"}
for block in re.findall(r"```python\n(.*?)```", PAGE.partition("## An external")[2], re.DOTALL):
    exec(block, RECIPE)
run_program, diode = RECIPE["run_program"], RECIPE["diode"]


@pytest.fixture(autouse=True)
def no_folder_is_left(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert list(scratch.glob("tmp*")) == []


def python(source, *arguments, files=None, seconds=60):
    command = [sys.executable, "-S", "-I", "-c", source, *arguments]
    return run_program(command, files or {}, "out", seconds)


def square(x, a):
    """a², from a program that says so if a is above 0.5, where it has no solution."""
    source = "a = float(open('in').read()); open('out', 'w').write('none' if a > 0.5 else str(a*a))"
    text = python(source, files={"in": str(float(a))})
    return math.nan if text == "none" else float(text)


@pytest.mark.slow
def test_a_program_is_calibrated_on_workers_and_no_solution_disagrees():
    with ThreadPoolExecutor(2) as pool:
        options = {"seed": 0, "max_evaluations": 300, "executor": pool}
        fit = bvm.calibrate(square, point(0.29), UNIT, bvm.Within(0.25), **options)
    assert_evidence(fit, np.log(0.5 - 0.2), 0.12)
    assert fit.samples["a"].between(0.2, 0.5).all()


def test_no_shell_reads_the_arguments():
    text = "two words; $HOME * `echo a` > b"
    assert python("import sys; open('out', 'w').write(sys.argv[1])", text) == text


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("open('out', 'w').write('1'); raise SystemExit('singular')", r"status 1\): singular"),
        ("import os; os.kill(os.getpid(), 9)", "status -9"),
        ("print('nothing to do')", r"no out \(status 0\): nothing to do"),
    ],
)
def test_a_crash_stops_the_calibration_and_names_the_parameters(source, message):
    with pytest.raises(RuntimeError, match=rf"at a=0\.\d+: .*{message}"):
        bvm.calibrate(lambda x, a: float(python(source)), point(0), UNIT, bvm.Within(1), seed=0)


FAMILY = """
import fcntl, os, sys, time
lock = open(sys.argv[1], "w")
fcntl.flock(lock, fcntl.LOCK_EX)
if os.fork() == 0:
    lock.write("the child holds the lock"); lock.flush()
time.sleep(60)
lock.write(", and outlived the limit"); lock.flush()
"""


def test_the_time_limit_ends_the_programs_children_too(tmp_path):
    path = tmp_path / "lock"
    with pytest.raises(subprocess.TimeoutExpired):
        python(FAMILY, str(path), seconds=2)
    with path.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # free only once both have ended
        assert lock.read() == "the child holds the lock"


def test_time_outs_that_are_passed_off_as_undefined_are_refused():
    load = np.random.default_rng(0)

    def model(x, a):
        return math.nan if load.random() < 0.05 else float(a)

    with pytest.raises(ValueError, match="fail at random"):
        bvm.calibrate(model, point(0.5), UNIT, bvm.Within(0.1), seed=0, max_evaluations=1000)


def shockley(currents, log_saturation, ideality, resistance):
    thermal = constants.k * (constants.zero_Celsius + 27) / constants.e
    return ideality * thermal * np.log1p(currents / np.exp(log_saturation)) + resistance * currents


@pytest.mark.ngspice
@pytest.mark.parametrize(("sampler", "budget"), [("smc", 1500), ("emulator", 120)])
def test_a_diode_through_ngspice_agrees_with_the_shockley_equation(sampler, budget):
    rng, eps, currents = np.random.default_rng(0), 0.008, np.geomspace(1e-5, 0.1, 9)
    true = {"log_saturation": np.log(2.5e-9), "ideality": 1.75, "resistance": 0.6}
    np.testing.assert_allclose(diode(currents, **true), shockley(currents, **true), atol=1e-5)
    volts = shockley(currents, **true) + rng.uniform(-eps / 2, eps / 2, len(currents))
    priors = {
        "log_saturation": stats.norm(-20, 1),
        "ideality": stats.uniform(1.4, 0.6),
        "resistance": stats.lognorm(0.5, scale=0.5),
    }
    draws = np.array([prior.rvs(4_000_000, rng) for prior in priors.values()])
    for current, measured in zip(currents, volts, strict=True):
        draws = draws[:, np.abs(shockley(current, *draws) - measured) <= eps]

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        options = {"seed": 0, "sampler": sampler, "max_evaluations": budget, "executor": pool}
        data = bvm.Data.certain(currents, volts)
        fit = bvm.calibrate(diode, data, priors, bvm.Within(eps), **options)
    assert_evidence(fit, np.log(draws.shape[1] / 4e6), 0.1, slack=draws.shape[1] ** -0.5)
    assert np.all(np.abs(fit.samples.mean() - draws.mean(axis=1)) < 0.3 * draws.std(axis=1))
