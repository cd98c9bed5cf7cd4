"""Large fleets: what they cost a station, and what each peer sends and hears."""
