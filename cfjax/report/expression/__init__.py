"""The page and the figures of gene time courses."""
