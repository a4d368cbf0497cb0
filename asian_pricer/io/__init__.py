"""Reads books from JSON, files and data frames, and writes their results."""
