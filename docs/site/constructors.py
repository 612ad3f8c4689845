"""Gives the reference the constructors that Equinox and `NamedTuple` write at run time."""

import inspect

import griffe
import numpy as np


def _default(parameter: inspect.Parameter) -> str | None:
    value = parameter.default
    if value is parameter.empty:
        return None
    if isinstance(value, float):
        return repr(float(f"{value:.5g}"))
    return repr(value) if value is None or np.isscalar(value) else "..."


class Constructors(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if "__init__" in cls.members or cls.name.startswith("_"):
            return
        kind = griffe.dynamic_import(cls.path)
        built = hasattr(kind, "__dataclass_fields__") or hasattr(kind, "_fields")
        if not built or cls.name.startswith("Abstract"):
            return
        parameters = [
            griffe.Parameter(
                name,
                annotation=getattr(cls.all_members.get(name), "annotation", None),
                kind=griffe.ParameterKind[parameter.kind.name.lower()],
                default=_default(parameter),
            )
            for name, parameter in inspect.signature(kind).parameters.items()
        ]
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", constructor)
