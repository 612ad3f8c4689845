"""Simulated people, and scores against their known phase."""
