"""Factors, the Riccati equation and integration."""
