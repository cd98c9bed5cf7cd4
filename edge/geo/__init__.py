"""Where things are: the local frame, the survey area, and ways across it."""
