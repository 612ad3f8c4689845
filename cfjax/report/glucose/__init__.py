"""The page and the figures of glucose forecasts."""
