"""Feeding a recording through today's code, and finding where the decisions differ."""
