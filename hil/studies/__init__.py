"""The published experiments, repeated with our own models and planners. One module is one study."""
