"""The page and the figures of the intrinsic period."""
