"""The compiled mathematics. No I/O, no clock, no allocation: callers hand in every array.

Sets of points are stored by coordinate, shape (3, capacity) with rows x, y, t, so that loops over
points read contiguous memory. Buffers have a fixed size, and a count says how much is in use.
"""
