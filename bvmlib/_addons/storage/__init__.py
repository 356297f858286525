"""Saved results: netCDF files in ArviZ's layout. Reading one runs no code."""

from .record import load, save

__all__ = ["load", "save"]
