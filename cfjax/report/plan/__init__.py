"""The page and the figures of the days ahead."""
