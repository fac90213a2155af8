"""The FastAPI application: its routes, its errors and its OpenAPI document."""

from importlib.metadata import version
from typing import Any

import uvicorn
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline

from adalloc.core.errors import AdallocError
from adalloc.core.validation import describe
from adalloc.uvicorn_settings import UVICORN_SETTINGS
from service.dashboard import page
from service.http.errors import status_of
from service.http.exact_json import encode_problem
from service.http.front import Front
from service.http.protocol import DecisionProtocol
from service.http.routes import (
    ads,
    advertisers,
    campaigns,
    decisions,
    delivery,
    docs,
    edits,
    erasures,
    forecasts,
    inventory,
    status,
)
from service.http.server import Server
from service.worker import Worker


def create_server(worker: Worker) -> uvicorn.Server:
    settings: dict[str, Any] = UVICORN_SETTINGS | {"http": DecisionProtocol}
    settings["timeout_keep_alive"] = worker.options.keep_alive
    return Server(uvicorn.Config(_create_app(worker), **settings))


def _create_app(worker: Worker) -> Front:
    app = FastAPIOffline(
        title="adalloc",
        version=version("adalloc"),
        summary="Picks the campaign for each impression, within every budget and cap.",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        strict_content_type=False,
        exception_handlers={AdallocError: _explain_error, RequestValidationError: _explain_error},
    )
    app.state.worker = worker
    booking, reading = (campaigns, advertisers, edits), (forecasts, inventory, delivery, status)
    for module in (decisions, ads, *booking, *reading, erasures, docs):
        app.include_router(module.router)
    app.include_router(ads.open_router)
    page.mount(app, worker.options)
    return Front(worker, app)


async def _explain_error(_: Request, error: Any) -> Response:
    if isinstance(error, AdallocError):
        code, detail = status_of(error), str(error)
    else:
        problem = error.errors()[0]
        code, detail = 422, describe(problem | {"loc": problem["loc"][1:] or problem["loc"]})
    return Response(encode_problem(detail), code, media_type="application/json")
