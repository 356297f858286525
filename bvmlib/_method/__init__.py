"""The method: steps 1 to 4 of Algorithm 1, the problem that joins them, and prediction."""
