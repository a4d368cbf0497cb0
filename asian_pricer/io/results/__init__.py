"""A priced book in each format that it can be written in."""
