"""Readers of the shapes that a mission names: outlines and zones, in any coordinate system."""
