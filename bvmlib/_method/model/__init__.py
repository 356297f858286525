"""Priors, and calling the model (step 2 of Algorithm 1).

`Coordinates` maps a sampler's points to parameters. `Model` calls the user's function safely, and
`Runner` does so many times: in batches, within a budget, and with checks that it repeats.
"""
