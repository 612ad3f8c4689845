"""The choices of `cfjax pathspace`. The command line imports this, so it stays light."""

from typing import Literal

ModelName = Literal["constant-regulation", "birth-death"]
Scale = Literal["linear", "log2", "ln", "log10", "ct"]
VarianceOf = Literal["sample", "mean"]

PERMUTATIONS = 20_000
LEVEL = 0.05  # the share of pure noise that passes each threshold
