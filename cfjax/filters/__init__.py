"""Filters, one method a file, and the drivers that run any of them."""
