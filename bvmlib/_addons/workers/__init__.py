"""Executors and checkpoints."""
