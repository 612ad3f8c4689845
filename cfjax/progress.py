"""How a long call says how far it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # a stage's name, and the share of it that is done


def quietly(stage: str, done: float) -> None:
    """Show no progress."""
