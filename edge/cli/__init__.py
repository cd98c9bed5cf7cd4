"""The `fieldfleet` program, and the commands that a board has. Each imports its work when it runs."""
