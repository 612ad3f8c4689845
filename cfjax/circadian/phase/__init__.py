"""Circadian phase: the model of a person, its evidence, the estimate, and tuning."""
