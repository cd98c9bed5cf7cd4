"""Helpers that know nothing of robots or surveys: files, threads, queues, errors and validation."""
