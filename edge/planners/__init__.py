"""Informative path planning: where each robot should go next. `traffic` lets it go there safely."""
