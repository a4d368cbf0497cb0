"""The FastAPI application, and serving it."""

import gc
import logging
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

import asian_pricer
from service import warmup
from service.access import check_exposure
from service.connections import MOST_HEADER_BYTES, limited_protocol
from service.gateway import Gateway, routing_error_response
from service.openapi import build_schema
from service.routes import jobs, operations, pricing
from service.runtime import Runtime
from service.settings import Settings

_DESCRIPTION = """True prices of Asian options in milliseconds, every classical method beside them, and Monte Carlo with
honest error bars. Open a route, choose an example, and press **Execute**; or use the [workbench](/).

A time is a number of years from today, or an ISO date. Rates, yields and volatilities are annual decimals."""
_log = logging.getLogger(__name__)


def create_app(settings: Settings) -> FastAPI:
    runtime = Runtime(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        runtime.start()
        yield
        runtime.stop()

    app = FastAPIOffline(
        title="asian-pricer",
        version=asian_pricer.__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "displayRequestDuration": True},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = runtime
    for module in (pricing, jobs, operations):
        app.include_router(module.router)
    app.mount("/workbench", StaticFiles(directory=operations.WORKBENCH))
    app.add_exception_handler(HTTPException, routing_error_response)
    app.add_middleware(Gateway, runtime=runtime)
    app.openapi = partial(build_schema, app)  # type: ignore[method-assign]
    return app


class _Server(uvicorn.Server):
    runtime: Runtime
    failed = False

    def give_up(self, reason: str) -> None:
        """Stop the service as failed, so that whatever runs it starts it again."""
        _log.error("stopping, to be started again: %s", reason)
        self.runtime.closing = self.failed = self.should_exit = True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.runtime.closing = True  # event streams end, instead of holding the shutdown up
        super().handle_exit(sig, frame)


def serve(settings: Settings) -> None:
    check_exposure(settings)
    app = create_app(settings)
    server = _Server(
        uvicorn.Config(
            app,
            settings.host,
            settings.port,
            http=limited_protocol(settings),
            h11_max_incomplete_event_size=MOST_HEADER_BYTES,
            ws="none",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=2,
            proxy_headers=False,
        )
    )
    server.runtime = app.state.runtime
    server.runtime.give_up = server.give_up
    warmup.warm_the_cpu()
    server.runtime.fork_server.fork_now()
    server.runtime.start()  # here rather than in uvicorn, so that an error is one clear line
    sys.setswitchinterval(0.0005)  # so that work on another thread does not keep quick requests waiting
    gc.freeze()
    _log.info("the workbench is at http://%s:%d/ and Swagger UI at /docs", settings.host, settings.port)
    server.run()
    if server.failed:
        sys.exit(1)
