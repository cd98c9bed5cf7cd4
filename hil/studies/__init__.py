"""Experiments with our models and planners, most of them published ones. `catalogue` lists them."""
