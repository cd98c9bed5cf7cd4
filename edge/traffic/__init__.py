"""Traffic management: planned paths become reserved legs. A station does it for all, a peer for itself."""
