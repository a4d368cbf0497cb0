"""Prices a book: a table of trades becomes a table of legs, and then a table of results. driver.py is the way in."""
