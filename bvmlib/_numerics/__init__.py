"""Numerical methods that see only a `Target` or residuals (step 5 of Algorithm 1).

Nothing here knows of rules, data or models. The default sampler runs sequential Monte Carlo (SMC)
from the prior to the posterior, fits a mixture to the last particles, and estimates the posterior
and the evidence Z by importance sampling from that mixture.

Throughout, z is a point in coordinates where the prior is a standard normal, d is their number, and
ESS is the effective sample size. docs/sampler.md gives the order in which to read the files. A
comment that says "Needed by" names a problem in benchmarks/problems/ that gets worse without the
special case beside it.
"""
