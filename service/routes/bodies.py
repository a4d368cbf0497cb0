"""Reading a request's body and query, and writing a reply."""

from typing import TypeVar

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from asian_pricer.books.writing import FORMATS
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse
from service.refusals import RefusedError
from service.runtime import runtime_of

_Model = TypeVar("_Model", bound=BaseModel)


async def read_body(request: Request) -> bytes:
    most, parts, size = runtime_of(request).settings.max_body_bytes, [], 0
    declared = request.headers.get("content-length", "")
    if not declared.isdecimal() or int(declared) <= most:
        async for part in request.stream():
            parts.append(part)
            if (size := size + len(part)) > most:
                break
        else:
            return b"".join(parts)
    raise RefusedError(413, f"the body is over the limit of {most:,} bytes; send less at a time")


def parse_json(model: type[_Model], data: bytes) -> _Model:
    return parse(model, load_json(data))


def parse_query(request: Request, model: type[_Model]) -> _Model:
    return parse(model, dict(request.query_params))


def json_response(reply: BaseModel, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(reply.model_dump_json(exclude_none=True), status, headers, "application/json")


def wanted_format(request: Request) -> str:
    """The first of the book formats that the Accept header names; JSON if it names none."""
    accept = request.headers.get("accept", "").lower()
    named = [name for name, form in FORMATS.items() if form.media_type in accept]
    return min(named, key=lambda name: accept.index(FORMATS[name].media_type), default="json")


def book_response(reply: Json, name: str) -> Response:
    totals = reply["totals"]
    headers = {"X-Trades-Failed": str(totals["failed"]), "X-Total-Value": repr(totals["value"])}
    if name != "json":
        headers["Content-Disposition"] = f'attachment; filename="results.{name}"'
    return Response(FORMATS[name].write(reply), headers=headers, media_type=FORMATS[name].media_type)
