"""A book's trades as a table. Rows that differ only in their numbers and dates share one template."""
