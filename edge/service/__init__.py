"""What a robot does beside driving when it is a board's service: the watchdog, and taking new missions."""
