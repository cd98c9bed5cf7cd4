"""Recording all that a robot's loops are given and decide, in bounded space."""
