"""The API's page. All its addresses are relative, so that it works under a proxy's prefix."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

router = APIRouter(include_in_schema=False)

_FILES = "static-offline-docs"


@router.get("/docs")
async def page() -> Response:
    return get_swagger_ui_html(
        openapi_url="./docs.json",
        title="adalloc's API",
        swagger_js_url=f"{_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{_FILES}/swagger-ui.css",
        swagger_favicon_url=f"{_FILES}/favicon.png",
    )


@router.get("/docs.json")
async def document(http: Request) -> dict[str, Any]:
    return dict(http.app.openapi(), servers=[{"url": "."}])
