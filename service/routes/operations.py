"""Health, metrics and the workbench's files."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from asian_pricer.schema.reply import Reply
from service.openapi import describe_route
from service.routes.bodies import json_response
from service.runtime import runtime_of
from service.warmup import Readiness

WORKBENCH = Path(__file__).parent.parent / "workbench"
# Plotly sets styles inline. Nothing else may run or load but the service's own files.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"

router = APIRouter(tags=["Operations"])


class Health(Reply):
    """The process is alive."""

    status: str = "ok"


@router.get("/healthz", **describe_route("Alive", Health, open_to_all=True))
async def healthz() -> Response:
    return json_response(Health())


@router.get("/readyz", **describe_route("Warmed up, with the back end in use and why", Readiness, open_to_all=True))
async def readyz(request: Request) -> Response:
    return json_response(await runtime_of(request).readiness())


@router.get("/metrics", **describe_route("Prometheus metrics", "text/plain"))
async def metrics(request: Request) -> Response:
    await runtime_of(request).readiness()
    return Response(generate_latest(runtime_of(request).metrics.registry), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def workbench() -> Response:
    return FileResponse(
        WORKBENCH / "index.html", headers={"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
    )


@router.get("/plotly.min.js", include_in_schema=False)
async def chart_library() -> Response:
    """Serve Plotly from its Python package, which is never imported."""
    spec = find_spec("plotly")
    return FileResponse(
        Path((spec and spec.origin) or "").parent / "package_data" / "plotly.min.js",
        headers={"Cache-Control": "max-age=86400"},
    )
