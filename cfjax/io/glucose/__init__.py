"""Glucose readings and meal logs, from meters, sensors and spreadsheets."""

from cfjax.io.glucose.record import GlucoseRecord, read_glucose

__all__ = ["GlucoseRecord", "read_glucose"]
