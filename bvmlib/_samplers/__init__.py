"""Samplers. They see a `Target` in standard normal coordinates, and nothing of rules or data."""
