"""Observations and their uncertainty (step 1 of Algorithm 1).

`Data` is what the user holds. Behind it, a `Layout` tells the rows that the model runs on from the
values that are judged, and a `Noise` gives those values' distribution.
"""
