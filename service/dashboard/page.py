"""The dashboard's files. Its policy lets nothing come from another host, but in a preview."""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles

from service.options import ServiceOptions

_STATIC = Path(__file__).parent / "static"
# Plotly writes style attributes, but no script may be inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)
# Whoever opens it, what it is sent runs in an origin of its own.
_PREVIEW_POLICY = "sandbox allow-scripts; frame-ancestors 'self'"


def mount(app: FastAPI, options: ServiceOptions) -> None:
    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html", headers={"content-security-policy": _POLICY})

    @app.get("/preview", include_in_schema=False)
    async def preview() -> Response:
        headers = {"content-security-policy": _PREVIEW_POLICY}
        return FileResponse(_STATIC.with_name("preview.html"), headers=headers)

    if options.demo_page:
        text = _STATIC.with_name("news.html").read_text(encoding="utf-8")

        @app.get("/news", include_in_schema=False)
        async def news(request: Request) -> Response:
            hosts = [origin.partition("://")[2] for origin in options.page_origins]
            is_refused = (options.token or options.tokens) and request.url.netloc not in hosts
            return HTMLResponse(
                text.replace('"refused" hidden', '"refused"') if is_refused else text
            )

    app.mount("/static/plotly", StaticFiles(packages=[("plotly", "package_data")]))
    app.mount("/static", StaticFiles(directory=_STATIC))
