"""From glucose readings and a meal log to forecasts."""
