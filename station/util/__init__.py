"""Helpers of the laptop's commands: child processes and progress bars."""
