"""What a browser fetches for the page at `/`. docs/page.md describes it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from dsr.runtime.page_client import PageClient

PAGE_FOLDER = Path(__file__).with_name("page")
_CONTENT_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

PAGE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; media-src blob:; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",  # the next server on this port may have another model
    "Referrer-Policy": "no-referrer",  # the address may hold the token
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Resource:
    body: bytes
    content_type: str
    is_public: bool = False
    """Scripts and styles are the same in every copy of dsr, and a browser asks for them without the token."""


def page_resources(client: PageClient) -> dict[str, Resource]:
    """Map URL paths to the page's assets. No path of a request ever names a file."""
    return public_resources(PAGE_FOLDER) | {
        "/": Resource((PAGE_FOLDER / "index.html").read_bytes(), "text/html; charset=utf-8"),
        "/page/model.json": Resource(json.dumps(asdict(client.model)).encode(), "application/json"),
        "/page/weights.bin": Resource(client.weights, "application/octet-stream"),
        "/page/dsr.wasm": Resource(client.module, "application/wasm", is_public=True),
    }


def public_resources(folder: Path) -> dict[str, Resource]:
    """Map URL paths to a folder's scripts, styles and icons."""
    return {
        f"/page/{file.name}": Resource(file.read_bytes(), f"{_CONTENT_TYPES[file.suffix]}; charset=utf-8", True)
        for file in folder.iterdir()
        if file.suffix in _CONTENT_TYPES
    }
