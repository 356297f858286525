"""Numerical methods that see only a `Target` (step 5 of Algorithm 1).

A target maps standard normal coordinates to a distance from agreement and a log-likelihood. Nothing
here knows of rules, data or models. `locate` walks a population to the posterior, and `sample`
measures it by importance sampling. The rest serves sweeps, Markov chains and standard regression.

docs/sampler.md gives the order in which to read the files. A comment that says "Needed by" names a
problem in benchmarks/problems/ that gets worse without the special case beside it.
"""
