"""The page and the figures of one person's phase."""
