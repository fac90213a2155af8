"""The dashboard's files. Its policy lets nothing come from another host, but in a preview."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_STATIC = Path(__file__).parent / "static"
# Plotly writes style attributes, but no script may be inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)
# Whoever opens it, what it is sent runs in an origin of its own.
_PREVIEW_POLICY = "sandbox allow-scripts; frame-ancestors 'self'"


def mount(app: FastAPI, with_news_page: bool) -> None:
    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html", headers={"content-security-policy": _POLICY})

    @app.get("/preview", include_in_schema=False)
    async def preview() -> Response:
        headers = {"content-security-policy": _PREVIEW_POLICY}
        return FileResponse(_STATIC.with_name("preview.html"), headers=headers)

    if with_news_page:

        @app.get("/news", include_in_schema=False)
        async def news() -> Response:
            return FileResponse(_STATIC.with_name("news.html"))

    app.mount("/static/plotly", StaticFiles(packages=[("plotly", "package_data")]))
    app.mount("/static", StaticFiles(directory=_STATIC))
