"""`fieldfleet export`: a stored run in any of the formats."""
