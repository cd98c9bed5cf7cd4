"""From tables of logged samples to a map, with no robot involved."""
