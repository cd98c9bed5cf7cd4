"""Surveys in virtual time: by whole robots, or by point vehicles."""
