"""`fieldfleet compare`: what each planner and fleet size would buy, before launch."""
