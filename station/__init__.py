"""All that runs on the laptop: broker, coordinator, store, run folder and page."""
