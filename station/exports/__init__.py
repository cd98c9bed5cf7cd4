"""Maps, samples and routes in the formats of other programs."""
