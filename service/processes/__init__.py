"""Processes that run calls, so that work uses every core and can be stopped."""
