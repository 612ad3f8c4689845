"""What a study reports of rhythm, sleep and light, for each day and for each person."""
