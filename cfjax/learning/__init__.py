"""Learning from data: fitting by gradient, and sampling."""
