"""What a run leaves in its folder, all worked out from the store."""
