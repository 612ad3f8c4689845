"""How far the daily rhythm of one signal has moved."""
