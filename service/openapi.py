"""The OpenAPI schema. Routes read their own bodies, so they declare them here."""

from typing import Any

from fastapi import FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from asian_pricer.io.results.formats import FORMATS
from asian_pricer.schema.reply import ProblemDetails
from service import examples

Model = type[BaseModel]
_REFERENCE = "#/components/schemas/{model}"
_models: dict[Model, None] = {}


def _reference(model: Model) -> dict[str, str]:
    """Return a reference to a model's schema, and have that schema published."""
    _models[model] = None
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def describe_route(
    summary: str,
    reply: Model | str,
    body: Model | tuple[Model, ...] | None = None,
    samples: dict[str, Any] | None = None,
    *,
    query: Model | None = None,
    header: dict[str, Any] | None = None,
    files: bool = False,
    status: int = 200,
    open_to_all: bool = False,
) -> dict[str, Any]:
    """Return the arguments of a route's decorator. `reply` is a model, or a media type."""
    text = {"schema": {"type": "string"}}
    binary = {"schema": {"type": "string", "format": "binary"}}
    tables = {form.media_type: text if name == "csv" else binary for name, form in FORMATS.items() if name != "json"}
    answer: dict[str, Any] = (
        {reply: text} if isinstance(reply, str) else {"application/json": {"schema": _reference(reply)}}
    )
    if reply == "text/event-stream":  # the schema is that of one event
        answer[reply] = {"schema": {"type": "object", "properties": {"data": {"type": "string"}}}}
    problem = {
        "description": "Rejected",
        "content": {"application/problem+json": {"schema": _reference(ProblemDetails)}},
    }
    extra: dict[str, Any] = {} if open_to_all else {"security": [{"ApiKey": []}, {}]}
    if body:
        schema = {"anyOf": [*map(_reference, body)]} if isinstance(body, tuple) else _reference(body)
        named = {name: {"summary": name, "value": value} for name, value in (samples or {}).items()}
        content: dict[str, Any] = {"application/json": {"schema": schema, "examples": named}}
        if files:
            content |= tables | {"text/csv": text | {"example": examples.BOOK_CSV}}
            file_list = {"type": "array", "items": {"type": "string", "format": "binary"}}
            content["multipart/form-data"] = {
                "schema": {
                    "type": "object",
                    "properties": dict.fromkeys(("files", "market", "previous", "history", "scenarios"), file_list),
                }
            }
            answer |= tables if status == 200 else {}
        extra["requestBody"] = {"required": True, "content": content}
    if query:
        extra["parameters"] = [
            *map(_query_parameter, query.model_json_schema()["properties"].items()),
            *filter(None, [header]),
        ]
    responses = {status: {"description": summary, "content": answer}, "4XX": problem, 503: problem}
    return {
        "summary": summary,
        "status_code": status,
        "responses": responses,
        "openapi_extra": extra,
        "response_class": Response,
    }


def _query_parameter(item: tuple[str, dict[str, Any]]) -> dict[str, Any]:
    name, schema = item
    return {
        "name": name,
        "in": "query",
        "description": schema.get("description", ""),
        "schema": schema.get("anyOf", [schema])[0],
    }


def build_schema(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
        _, definitions = models_json_schema([(model, "validation") for model in _models], ref_template=_REFERENCE)
        bearer = {"type": "http", "scheme": "bearer", "description": "Needed only where the service has API keys."}
        schema["components"] = {"schemas": definitions["$defs"], "securitySchemes": {"ApiKey": bearer}}
        app.openapi_schema = schema
    return app.openapi_schema
