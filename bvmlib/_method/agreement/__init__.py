"""Rules and their likelihoods (steps 3 and 4 of Algorithm 1).

A rule says whether one curve agrees with one data set. `Likelihood` gives the probability of that
over the data's uncertainty, for a stack of curves. Nothing here runs a model.
"""
