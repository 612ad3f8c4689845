"""Gives a method with no docstring that of the method which it overrides, as `help` does."""

import griffe


class Overrides(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        for name, method in cls.members.items():
            if not isinstance(method, griffe.Function) or method.docstring or name == "__init__":
                continue
            above = (base.members[name].docstring for base in cls.mro() if name in base.members)
            if docstring := next(filter(None, above), None):
                # The summary is enough here, and the arguments are told once, with the base class.
                method.docstring = griffe.Docstring(docstring.lines[0], parent=method)
