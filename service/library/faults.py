"""From the errors inside epifit to those that the Python API raises."""

import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from epifit.models.errors import InputError
from epifit.models.settings import ComputingSettings
from epifit.service.field_errors import explain, faults_of, field_error
from epifit.service.library.errors import RequestError, refused

_Query = TypeVar("_Query", bound=BaseModel)


@contextmanager
def refusals() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        # The reader's choices have no place in a request, whatever field holds its data.
        error.location = tuple(part for part in error.location[-1:] if str(part).startswith("?")) or error.location
        raise RequestError([dict(field_error(error))]) from None
    except ValidationError as error:
        raise RequestError([dict(fault) for fault in faults_of(error)]) from None


def computing_settings() -> ComputingSettings:
    """As they are now, since a notebook may change them between calls."""
    try:
        return _settings_under(*os.environ.items())
    except ValidationError as error:
        first = error.errors()[0]
        raise refused("", "bad_setting", f"EPIFIT_{str(first['loc'][0]).upper()} is wrong: {first['msg']}.") from None


@lru_cache(maxsize=1)
def _settings_under(*_: Hashable) -> ComputingSettings:
    """Reading them takes as long as a small fit's search."""
    return ComputingSettings()


def checked_query(schema: type[_Query], given: Mapping[str, Any]) -> _Query:
    """Keywords that over HTTP are a query, refused as they are there."""
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        raise RequestError([dict(explain({**e, "loc": ("query", *e["loc"])})) for e in error.errors()]) from None
