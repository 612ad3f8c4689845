"""From samples to minutes: zones, epochs, wear and quality."""
