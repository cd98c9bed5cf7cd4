"""Models of the field, behind the interface in `base`."""
