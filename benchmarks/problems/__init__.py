"""The problems that the benchmarks solve, and their answers, which are found without bvmlib."""
