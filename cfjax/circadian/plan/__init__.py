"""The days after a record: the clock under a schedule, and the light that helps."""
