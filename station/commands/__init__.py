"""The laptop's commands, and what they share. Each imports its work when it runs."""
