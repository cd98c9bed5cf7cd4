"""Scripts of faults, and what they do to processes and SD cards."""
