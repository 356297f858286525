"""The public tasks: join the parts into a target, run a sampler, and build a result.

`Problem` is the joint. Each task has a file of its own. `Emulator` learns a `EmulatedProblem`: a
problem whose runs are free, on which the tasks then work as on any other.
"""
