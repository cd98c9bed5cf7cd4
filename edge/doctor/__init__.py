"""`fieldfleet doctor`: whether a robot is fit to launch, and what to do where it is not."""
