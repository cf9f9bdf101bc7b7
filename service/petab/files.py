"""The files of a PEtab problem, from a zip or from a folder. No path can lead out of either."""

import os
import posixpath
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from epifit.models.errors import InputError, listed, quoted, within
from epifit.service.reading.context import ReadContext
from epifit.service.reading.formats.archives import zipped_files
from epifit.service.reading.formats.encodings import as_utf8
from epifit.service.reading.limits import at_most, check_expansion
from epifit.service.reading.types import Selection

_MOST_YAML_BYTES, _MOST_FILES = 100_000, 50
_LISTS = {
    "sbml_files": "model",
    "condition_files": "conditions",
    "observable_files": "observables",
    "measurement_files": "measurements",
}
_WITHOUT_EFFECT = {"visualization_files"}
SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True)
class Files:
    """Each file's name to its text."""

    model: dict[str, str]
    parameters: dict[str, str]
    conditions: dict[str, str]
    observables: dict[str, str]
    measurements: dict[str, str]


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_problem(given: object) -> bool:
    """Whether it is the path of a YAML file, or of a folder or a zip with one."""
    if not isinstance(given, str | os.PathLike):
        return False
    try:
        if (path := Path(given).expanduser()).suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(SUFFIXES) for name in archive.namelist())
        return any(each.suffix.lower() in SUFFIXES for each in (path.iterdir() if path.is_dir() else [path]))
    except (OSError, ValueError, RuntimeError, zipfile.BadZipFile):
        return False


def files_in_zip(content: bytes, most_bytes: int) -> Files:
    at_most(
        most_bytes,
        len(content),
        "bytes in the file (EPIFIT_MAX_FILE_BYTES)",
        "Leave out what the problem does not name.",
    )
    if not is_zip(content):
        raise InputError((), "unsupported_format", "Send a zip of the problem's YAML file, its model and its tables.")
    members = {_inside(name): read for name, read in zipped_files(content, most_bytes).items()}
    candidates = [name for name in members if name.lower().endswith(SUFFIXES) and not Path(name).name.startswith(".")]
    if len(candidates) > 1:
        candidates = [name for name in candidates[:_MOST_FILES] if b"format_version" in members[name]()] or candidates
    if len(candidates) != 1:
        found = f"has {listed(map(quoted, candidates))}" if candidates else "has none"
        raise InputError((), "invalid_petab", f"The zip must hold one problem's YAML file, and {found}. Pack just one.")
    return _files(candidates[0], lambda name: members[name]() if name in members else None, most_bytes)


def files_at(path: Path, most_bytes: int) -> Files:
    """Of a zip, a YAML file, or a folder with one."""
    if path.is_dir():
        if len(found := [each for each in sorted(path.iterdir()) if each.suffix.lower() in SUFFIXES]) != 1:
            raise InputError((), "invalid_petab", f"The folder has {len(found)} YAML files. Give the problem's own.")
        path = found[0]
    folder = path.resolve().parent

    def read(name: str) -> bytes | None:
        try:
            if not (own := (folder / name).resolve()).is_relative_to(folder):
                raise _outside(name)
            if not own.is_file():
                return None
            check_expansion(own.stat().st_size, most_bytes)
            return own.read_bytes()
        except (OSError, ValueError):
            return None

    if (content := read(path.resolve().name)) is None:
        raise InputError((), "unreadable_file", f"{quoted(str(path))} cannot be read. Check the path.")
    return files_in_zip(content, most_bytes) if is_zip(content) else _files(path.resolve().name, read, most_bytes)


def _outside(name: str) -> InputError:
    detail = f"The path {quoted(name)} leads out of the problem's zip or folder. Put the file inside, and name it so."
    return InputError((), "path_outside", detail)


def _inside(name: str, folder: str = "") -> str:
    name = name.replace("\\", "/")
    path = posixpath.normpath(posixpath.join(folder, name))
    if path.startswith("/") or path.split("/")[0] == ".." or ":" in name.split("/")[0]:
        raise _outside(name)
    return path


def _files(index: str, read: Callable[[str], bytes | None], most_bytes: int) -> Files:
    total = 0

    def texts(given: Any, field: str) -> dict[str, str]:
        nonlocal total
        names, found = [given] if isinstance(given, str) else given, {}
        with within(index, field):
            if (
                not isinstance(names, list)
                or not 0 < len(names) <= _MOST_FILES
                or not all(isinstance(n, str) for n in names)
            ):
                raise InputError((), "invalid_petab", f"This must name from 1 to {_MOST_FILES} files. Add them.")
            for name in names:
                if (content := read(path := _inside(name, posixpath.dirname(index)))) is None:
                    raise InputError((), "missing", f"There is no file {quoted(name)}. Add it, beside the YAML file.")
                check_expansion(total := total + len(content), most_bytes)
                found[path] = _text(content)
        return found

    with within(index):
        document, problem = _index(read(index) or b"")
    own = {part: texts(problem.get(field), field) for field, part in _LISTS.items()}
    if len(own["model"]) > 1:
        raise InputError(
            (index, "sbml_files"), "unsupported_petab", "epifit does not support several models. Give one."
        )
    return Files(parameters=texts(document.get("parameter_file"), "parameter_file"), **own)


def _text(content: bytes) -> str:
    return as_utf8(content, ReadContext(Selection())).decode()


def _index(content: bytes) -> tuple[dict[Any, Any], dict[Any, Any]]:
    at_most(_MOST_YAML_BYTES, len(content), "bytes in the YAML file", "Keep only the names of the files in it.")
    text = _text(content)
    try:
        # Every value stays text, and an alias, which could multiply, is refused.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.BaseLoader)):
            raise InputError((), "unsupported_petab", "epifit does not support aliases in YAML. Write the values out.")
        document = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        raise InputError((), "invalid_petab", f"This is not YAML, from line {line} on. Correct it there.") from None
    if not isinstance(document, dict) or not isinstance(version := document.get("format_version"), str):
        raise InputError(("format_version",), "invalid_petab", "This is no PEtab problem. Add `format_version: 1`.")
    if version.partition(".")[0] != "1":
        detail = f"epifit reads PEtab's version 1, and does not support version {quoted(version)}. Convert the problem."
        raise InputError(("format_version",), "unsupported_petab", detail)
    if (
        not isinstance(problems := document.get("problems"), list)
        or len(problems) != 1
        or not isinstance(problems[0], dict)
    ):
        raise InputError(("problems",), "unsupported_petab", "epifit takes one problem at a time. Give exactly one.")
    others = {name: value for name, value in problems[0].items() if name not in (*_LISTS, *_WITHOUT_EFFECT)}
    for name in (name for name, value in (others | {"extensions": document.get("extensions")}).items() if value):
        raise InputError((name,), "unsupported_petab", f"epifit does not support {quoted(name)}. Remove it.")
    return document, problems[0]
