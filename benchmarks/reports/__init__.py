"""Raw runs on disk, and the tables, verdicts and chart that the benchmark pages make of them."""
