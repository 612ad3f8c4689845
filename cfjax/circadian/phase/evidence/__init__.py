"""What bears on a person's phase, one kind a file."""
