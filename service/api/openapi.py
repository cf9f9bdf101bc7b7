"""What FastAPI's OpenAPI document lacks, or has in a form that client generators misread."""

import re
from copy import deepcopy
from functools import cache
from typing import Any

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from epifit.service.api.prefix import public
from epifit.service.api.problems import Problem

# Beside /docs, which reads it in place of openapi.json.
FOR_DOCS = "docs.json"


def complete_openapi(app: FastAPI) -> None:
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        # FastAPI lists only the models of `application/json` replies, and does not know of the gate's keys.
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        document["components"]["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
        document["components"]["securitySchemes"] = {"api_key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"api_key": []}]
        _simplify(document)
        for operation in _operations(document):
            _summarize(operation)
        return document

    app.openapi = openapi  # type: ignore[method-assign]

    @app.get(f"/{FOR_DOCS}", include_in_schema=False)
    def get_document_for_docs() -> JSONResponse:
        """Swagger UI runs a file's example only as text, which is a type of body that client generators refuse."""
        document = deepcopy(openapi()) | {"servers": [{"url": public("") or "/"}]}
        for operation in _operations(document):
            content = operation.get("requestBody", {}).get("content", {})
            if example := content.get("application/octet-stream", {}).get("example"):
                as_text = {"schema": {"type": "string"}, "example": example}
                operation["requestBody"]["content"] = {"text/csv": as_text} | content
        return JSONResponse(document)


def _operations(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [each for methods in document["paths"].values() for each in methods.values()]


def _summarize(operation: dict[str, Any]) -> None:
    """By its docstring's first sentence, where FastAPI has its function's name."""
    first, *rest = re.split(r"(?<=\.)\s+", operation["description"], maxsplit=1)
    operation |= {"summary": first.rstrip(".").replace("`", ""), "description": "".join(rest) or first}


def _simplify(part: Any) -> None:
    if isinstance(part, dict):
        # The forms of a union may overlap, as a model's name and a declaration with that name do.
        if "oneOf" in part:
            part["anyOf"] = part.pop("oneOf")
        if "anyOf" in part:
            part["anyOf"] = [inner for option in part["anyOf"] for inner in _options(option)]
        # Generators take a default only for one plain type. The descriptions give the others.
        if "default" in part and ("anyOf" in part or isinstance(part["default"], dict | list)):
            del part["default"]
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        _simplify(inner)


def _options(schema: dict[str, Any]) -> list[dict[str, Any]]:
    nested = schema.get("oneOf") or schema.get("anyOf")
    return [inner for option in nested for inner in _options(option)] if nested else [schema]
