"""The live page. It is only a view: the fleet runs without it."""
