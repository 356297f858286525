"""The problems behind the files in tests/fixtures/version_2."""

import json

import numpy as np
import pandas as pd
from scipy import stats
from version_1 import FOLDER as FIRST_FOLDER
from version_1 import PRIORS, X, Y, contents, line

import bvmlib as bvm

FOLDER = FIRST_FOLDER.with_name("version_2")


def two_lines(day, z, offset):
    return {"slow": z[..., :1] * day + offset, "fast": z[..., 1:] * day}


def problems():
    """The model, data, priors and rule of each saved result, and its options."""
    days = pd.to_datetime(["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"])
    y = {"fast": [0.1, np.nan, 4.1, 5.9], "slow": [0.2, 0.5, 1.1, 1.4]}
    noise = [stats.halfnorm(0, 0.5), 0.1]
    messy = bvm.Data.normal(days, y, noise, censored={"fast": "", "slow": ["<", "", "", ""]})
    priors = {"z": stats.norm([0.5, 2], 0.3), "offset": 0}
    emulated = {"sampler": "emulator", "max_evaluations": 40}
    return {
        "messy": ((two_lines, messy[:3], priors, bvm.Exact()), {}),
        "emulated": ((line, bvm.Data.certain(X, Y), PRIORS, bvm.RmsError(0.15)), emulated),
    }


if __name__ == "__main__":
    FOLDER.mkdir()
    for name, (problem, options) in problems().items():
        fit = bvm.calibrate(*problem, seed=0, draws=100, **options)
        fit.save(FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(contents(fit)) + "\n")
