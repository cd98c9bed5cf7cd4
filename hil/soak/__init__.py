"""Long surveys by two peers, in which resident memory must stay small and flat."""
