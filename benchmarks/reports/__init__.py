"""Raw runs on disk, and the tables, verdicts and chart that docs/benchmarks.md makes of them."""
