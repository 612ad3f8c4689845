"""Learning from data: sampling."""
