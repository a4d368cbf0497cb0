"""A book's report for people: its tables, and the workbook that holds them."""
