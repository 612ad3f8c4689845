"""What the runner must know of each application, one a file. Importing this loads no JAX."""

import importlib
from typing import TYPE_CHECKING, Any, Literal

from cfjax.errors import check_choice

if TYPE_CHECKING:
    from cfjax.cohort.applications.base import Application

ApplicationName = Literal["phase", "plan", "shift", "period", "glucose"]


def application_named(name: ApplicationName, options: dict[str, Any]) -> "Application":
    check_choice("application", name, ApplicationName)
    module = importlib.import_module(f"{__name__}.{name}")
    return getattr(module, name.capitalize())(options)
