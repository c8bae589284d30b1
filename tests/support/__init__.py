"""Helpers that tests and benchmarks share: servers, samples, models and reference methods."""
