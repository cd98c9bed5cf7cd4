"""The survey engine: a mission's model and planner behind one interface."""
