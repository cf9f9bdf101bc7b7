"""docs/python-reference.md, from the docstrings."""

import inspect
import re
import textwrap

import epifit

_INTRODUCTION = """# The Python reference

This page is made from the docstrings, so `help(epifit.fit)` says the same. [The Python library](python.md) has what the
functions share. A `Client` has each function as a method, but for those that read files.

The examples are run in the folder `examples`. There `school` is a frame of the boarding school's outbreak, with the
columns `date` and `I`; `fit` is its fit by `sir`; and `url` is the address of a service."""


def python_reference():
    offered = {name: getattr(epifit, name) for name in epifit.__all__}
    parts = [_INTRODUCTION, "## Functions"]
    parts += [_entry(f"epifit.{name}", own, 3) for name, own in offered.items() if not inspect.isclass(own)]
    parts.append("## Classes")
    seen = {getattr(own, "__func__", own) for own in offered.values()}
    for name, kind in sorted(offered.items(), key=lambda pair: (pair[0] != "Result", pair[0])):
        if inspect.isclass(kind):
            parts.append(_entry(f"epifit.{name}", kind, 3))
            for key, member in _members(kind).items():
                if member not in seen or kind is epifit.Dataset:
                    parts.append(_entry(f"{name}.{key}", member, 4))
                seen.add(member)
    return "\n\n".join(parts) + "\n"


def _members(kind):
    own = (pair for each in kind.__mro__[::-1] if "epifit" in each.__module__ for pair in vars(each).items())
    return {
        key: member
        for key, member in own
        if (inspect.isfunction(member) or isinstance(member, property))
        and member.__doc__
        and not key.startswith(("_", "model_"))
    }


def _entry(name, offered, level):
    first, *sections = re.split(r"(?m)^(Args|Attributes|Raises|Returns|Example):\n", inspect.getdoc(offered))
    parts = [f"{'#' * level} `{name}{_arguments(offered)}`", first.strip()]
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if title == "Example":
            parts.append(f"```pycon\n{text}\n```")
        else:
            items = re.sub(r"\n +", " ", text).splitlines()
            parts += [
                f"{title.replace('Args', 'Arguments')}:",
                "\n".join(re.sub(r"^(\S+):", r"- `\1`:", own) for own in items),
            ]
    return "\n\n".join(parts)


def _arguments(offered):
    """Those that may be given by position."""
    if not inspect.isroutine(offered):
        return ""
    every = [own for name, own in inspect.signature(offered).parameters.items() if name != "self"]
    names = [own.name for own in every if own.kind == own.POSITIONAL_OR_KEYWORD]
    return f"({', '.join(names + ['...'] * (len(names) < len(every)))})"
