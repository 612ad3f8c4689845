"""Many people: finding them, batching them over workers, and resuming."""
