"""Turning planned paths into safe orders. A station does this for every robot, and a peer for itself."""
