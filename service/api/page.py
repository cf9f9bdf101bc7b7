"""The web page. It is only a client of the API."""

from functools import cache
from importlib.resources import files

from fastapi import APIRouter, HTTPException, Response

from epifit.service.api.prefix import public

router = APIRouter(include_in_schema=False)

_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "csv": "text/csv",
    "txt": "text/plain",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


@cache
def _contents() -> dict[str, bytes]:
    return {
        file.name: file.read_bytes() for file in files("epifit.service").joinpath("page").iterdir() if file.is_file()
    }


@router.get("/")
async def get_page() -> Response:
    if not public(""):
        return await get_page_file("index.html")
    # Its addresses are relative. With this they hold even at a proxy's path that has no slash at its end.
    page = _contents()["index.html"].replace(b"<head>", f'<head>\n  <base href="{public("/")}">'.encode(), 1)
    policy = _HEADERS["Content-Security-Policy"].replace("base-uri 'none'", "base-uri 'self'")
    return Response(page, headers=_HEADERS | {"Content-Security-Policy": policy}, media_type=_TYPES["html"])


@router.get("/page/{name}")
async def get_page_file(name: str) -> Response:
    if name not in _contents():
        raise HTTPException(404)
    return Response(_contents()[name], headers=_HEADERS, media_type=_TYPES.get(name.rpartition(".")[2]))
