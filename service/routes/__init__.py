"""The routes. Each reads its own body, so that limits apply before parsing and every error has one form."""
