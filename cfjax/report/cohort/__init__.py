"""The page and the figures of many people."""
