"""Benchmarks of bvmlib. `python -m benchmarks --help` says how to run them."""
