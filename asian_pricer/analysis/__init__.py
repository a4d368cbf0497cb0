"""Questions about a trade beyond its price. Each file holds one route's request, reply and work."""
