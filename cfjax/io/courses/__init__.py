"""Time courses with replicates, such as gene expression, from tables as biologists keep them."""

from cfjax.io.courses.courses import ONLY_CONDITION, Courses
from cfjax.io.courses.doubt import AmbiguousSamples
from cfjax.io.courses.reading import read_courses

__all__ = ["ONLY_CONDITION", "AmbiguousSamples", "Courses", "read_courses"]
