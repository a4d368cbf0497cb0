"""The pricing methods, one to a file, and the table that lists them."""
