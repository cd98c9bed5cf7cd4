"""Authentication: keys, signed envelopes and replay protection, with no I/O."""
