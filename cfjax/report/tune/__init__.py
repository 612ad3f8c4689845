"""The page and the figures of tuned parameters."""
