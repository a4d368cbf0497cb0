"""Long work that survives crashes: stored in SQLite, cut into chunks, and run by workers."""
