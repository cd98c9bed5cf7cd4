"""A run's SQLite store, and the clock that is kept in it."""
