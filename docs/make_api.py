"""Write api.md from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import rcrnorm_pymc as rcr

HEAD = "# API reference\n\nMade from the docstrings by `docs/make_api.py`. Use it as `import rcrnorm_pymc as rcr`.\n"
DESCRIBED = {"COUNT_BLOCKS": "The `Blocks` of the count model. Change one with `dataclasses.replace`."}


def public_names() -> Iterator[tuple[str, Any]]:
    """Yield each public name and its object, with the members of modules and classes."""
    for name in rcr.__all__:
        value = getattr(rcr, name)
        if isinstance(value, ModuleType):
            yield from ((f"{name}.{member}", getattr(value, member)) for member in value.__all__)
        elif not name.startswith("_"):
            yield name, value
            ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith(rcr.__name__)]
            for base in ours if name != "GibbsStep" else ():  # Its methods are PyMC's to call.
                for member, found in list(vars(base).items()):
                    if found is not inspect.getattr_static(value, member):  # A subclass has its own.
                        continue
                    is_method = isinstance(found, property | classmethod) or inspect.isfunction(found)
                    if is_method and member[0] != "_" and member not in getattr(base, "__annotations__", {}):
                        yield f"{name}.{member}", getattr(value, member)


def arguments(value: Any) -> list[inspect.Parameter] | None:
    """Return what a caller passes, or None for what is not called."""
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception | rcr.Fit)):
        return None
    found = inspect.signature(value.__init__ if value is rcr.GibbsStep else value).parameters.values()
    return [argument for argument in found if argument.name != "self"]


def _call(name: str, value: Any) -> str:
    if (given := arguments(value)) is None:
        return name
    plain = [
        a.replace(annotation=a.empty, default=a.default if a.default is a.empty or len(repr(a.default)) < 30 else ...)
        for a in given
    ]
    return f"{name}{inspect.Signature(plain)}".replace("Ellipsis", "...")


def _markdown(docstring: str) -> str:
    """Turn a NumPy-style docstring's sections into lists."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title != "Notes":
            body = re.sub(r"(?m)^(\S.*?)(?: : (.*))?$", lambda m: f"- `{m[1]}`" + (f" ({m[2]})" if m[2] else ""), body)
            body = re.sub(r"(?m)^(- .*)\n    ", r"\1: ", body).replace("\n    ", " ")
        text += f"\n\n*{title}*\n\n{body}"
    return text.replace("``", "`")


def reference() -> str:
    """Return the page."""
    parts = [HEAD]
    for name, value in public_names():
        level = "###" if "." in name and name[0].isupper() else "##"
        text = DESCRIBED.get(name) or _markdown(inspect.getdoc(value) or "")
        call = _call(name, value)
        parts.append(f"{level} {name}\n\n" + (f"`{call}`\n\n" if call != name else "") + f"{text}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), "utf-8")
