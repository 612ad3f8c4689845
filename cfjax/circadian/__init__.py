"""From a recording to circadian phase; simulated people; scores."""
