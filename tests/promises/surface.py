"""What is public, as data. `python -m tests.promises.surface` promises what is new."""

import enum
import importlib
import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

import cfjax
from cfjax.cli import app

SNAPSHOT = Path(__file__).with_name("surface.json")
MODULES = (
    "cfjax",
    "cfjax.io",
    "cfjax.models",
    "cfjax.models.glucose",
    "cfjax.models.heart_rate",
    "cfjax.report",
)
# Members that modules of the package share among themselves, and that are not promised.
_INTERNAL = {
    *("about", "bounded", "constrain", "end_of_piece", "flow", "free", "func"),
    *("index", "interpolation_cls", "is_plain", "linearise", "log_jacobian", "offsets_at"),
    *("piece", "pieces", "predict_linked", "propagate", "row", "rule", "selection"),
    *("term_structure", "travel", "run_at_once", "sample_back", "smooth_back", "takes_stiff_steps"),
}
_TABLES = "paths", "comparison"
_LITERALS = bool, int, float, str, type(None)


def parameters(function):
    """As Python writes them, with `...` for a default that is no plain literal."""
    written = []
    for p in inspect.signature(function).parameters.values():
        if p.kind == p.KEYWORD_ONLY and not any(word.startswith("*") for word in written):
            written.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = repr(p.default) if isinstance(p.default, _LITERALS) else "..."
        written.append(stars + p.name + ("" if p.default is p.empty else f"={default}"))
    return written


def _members(name, kind):
    for owner in reversed([c for c in kind.__mro__ if c.__module__.startswith("cfjax")]):
        fields = getattr(owner, "__dataclass_fields__", {})
        for member in {*vars(owner), *inspect.get_annotations(owner)}:
            # Fields that are kept out of the repr are there for the reports alone.
            hidden = member in fields and not fields[member].repr and member not in _TABLES
            if member.startswith("_") or member in _INTERNAL or hidden:
                continue
            value = getattr(kind, member, None)
            yield f"{name}.{member}", parameters(value) if inspect.isroutine(value) else []


def library():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if value is cfjax.RESULTS:
                found |= {f"{path}.{code}": [] for code in value._name_to_item}
            elif inspect.isclass(value):
                found |= dict(_members(path, value)) | {path: _constructor(value)}
            else:
                found[path] = parameters(value) if callable(value) else []
    return found


def _constructor(kind):
    """Results are read, and never built, by users."""
    returned = kind.__name__.endswith(("Result", "Fit", "Solution", "Info", "Error"))
    return [] if returned or inspect.isabstract(kind) else parameters(kind)


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    if inspect.isclass(annotation) and issubclass(annotation, enum.Enum):
        return {member.value for member in annotation}
    return set().union(*map(_choices, get_args(annotation)))


def commands():
    found, group = {}, typer.main.get_command(app)
    functions = {info.callback.__name__: info.callback for info in app.registered_commands}
    for name, command in {"": group, **group.commands}.items():
        annotations = functions[name].__annotations__ if name else {}
        for option in command.params:
            choices = sorted(_choices(annotations.get(option.name)))
            flags = [flag for flag in option.opts + option.secondary_opts if flag.startswith("-")]
            for flag in flags or ["ARGUMENT"]:
                found[" ".join(f"cfjax {name} {flag}".split())] = choices + ["!"] * option.required
    return found


def surface():
    return dict(sorted((library() | commands()).items()))


def breaks(promised, present):
    """What a program written against `promised` would now trip over."""
    found = [f"{name} is gone" for name in promised if name not in present]
    for name in promised.keys() & present.keys():
        old, new = promised[name], present[name]
        keeps = _keeps_flag if " " in name else _keeps_signature
        if not keeps(old, new):
            found.append(f"{name} was {old}, and is {new}")
    return found


def _keeps_flag(old, new):
    """A flag keeps its choices, and does not become required, which `!` marks."""
    return set(old) - {"!"} <= set(new) and ("!" in old or "!" not in new)


def _keeps_signature(old, new):
    def names(words):
        return [word.partition("=")[0] for word in words]

    positional = names(old[: next((i for i, w in enumerate(old) if w[0] == "*"), len(old))])
    return (
        names(new)[: len(positional)] == positional
        and all(word in new or word in names(new) for word in old if word != "*")
        and all("=" in word or word[0] == "*" or word in old for word in new)
    )


if __name__ == "__main__":
    now = surface()
    if SNAPSHOT.exists() and (broken := breaks(json.loads(SNAPSHOT.read_text()), now)):
        raise SystemExit("\n".join(["These promises are broken:", *broken]))
    lines = (f"{json.dumps(name)}: {json.dumps(words)}" for name, words in now.items())
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n")
