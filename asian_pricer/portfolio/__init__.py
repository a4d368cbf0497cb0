"""Books: many trades at once, from JSON, CSV or xlsx."""
