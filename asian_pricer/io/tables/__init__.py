"""Finds the tables in a sheet, tells what their headers mean, and reads their cells."""
