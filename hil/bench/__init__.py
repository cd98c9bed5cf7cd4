"""Benchmarks of the core's speed and memory, as ratios from one run."""
