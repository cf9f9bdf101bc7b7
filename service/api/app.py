"""The FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from epifit.service.api import (
    catalog,
    collections,
    datasets,
    events,
    exchange,
    health,
    jobs,
    metrics,
    page,
    results,
    submissions,
)
from epifit.service.api.openapi import FOR_DOCS, complete_openapi
from epifit.service.api.problems import handle_problems
from epifit.service.api.wiring import Services

_DESCRIPTION = """
Calibrates epidemic models to reported data, and forecasts with them.

A POST answers 202 with a job; read its status and result by ID. With the header `Prefer: wait=60`, the
reply waits for the job and holds its result. Errors are RFC 9457 problems.

To try it, run the example of `POST /v1/fits`, and give the `id` in its reply to the routes under Jobs and Results.
The examples under Data store a small file in the same way.
"""
_GROUPS = {
    "Submit": "Start a job. Data go in the request, or are named there once they are stored.",
    "Jobs": "Follow, find, cancel and delete jobs.",
    "Results": "A finished job as JSON, a table, a picture or a report.",
    "Data": "Read files into datasets, and keep versions of them in collections.",
    "Catalog": "The models and the diseases that are known by name.",
    "Health": "For those who run the service.",
}


def create_app(services: Services) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(services.waiters.listen())
        yield
        services.waiters.closing = True
        listener.cancel()
        await asyncio.wait([listener])
        await services.link.close()

    app: FastAPI = FastAPIOffline(
        title="epifit",
        version=version("epifit"),
        description=_DESCRIPTION,
        redoc_url=None,
        openapi_tags=[{"name": name, "description": words} for name, words in _GROUPS.items()],
        redirect_slashes=False,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        # Swagger UI would otherwise send the document to a validator on the internet.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True, "url": FOR_DOCS},
    )
    app.state.services = services
    handle_problems(app)
    # Routes are tried in order, and polling is the most frequent.
    for routes in (jobs, submissions, results, exchange, events, datasets, collections, catalog, health, metrics, page):
        app.include_router(routes.router)
    complete_openapi(app)
    return app
