"""Geometry: the local frame, the survey area, a vehicle's dimensions, and path planning."""
