"""Executors and checkpoints. Each takes the place of a runner's plain `Caller`."""

from .executors import ExecutorCaller
from .resume import resumed

__all__ = ["ExecutorCaller", "resumed"]
