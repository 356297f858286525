"""The emulator, for slow models: a sampler, and a predictor for the results that it gives."""

from .predictor import EmulatedPredictor
from .sampler import EmulatorSampler

__all__ = ["EmulatedPredictor", "EmulatorSampler"]
