"""The page's own files, and what a browser must know before it draws."""

import os
import re
from importlib.resources import files
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from edge.util.errors import BadInputError
from station.page import scenery
from station.page.gate import may_control
from station.page.routing import reading

_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_OPEN_STREET_MAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"


def tile_address() -> str:
    """Of the base map, which a browser asks for only when its user does."""
    address = os.environ.get("FIELDFLEET_TILES") or _OPEN_STREET_MAP
    if not re.match(r"https?://[\w.:-]+/", address) or not all(f"{{{key}}}" in address for key in "zxy"):
        raise BadInputError(f"FIELDFLEET_TILES must be an address like {_OPEN_STREET_MAP}")
    return address


def tile_origin() -> str:
    return "/".join(tile_address().split("/")[:3])


def site_routes(facts: dict[str, Any]) -> list[Route]:
    contents = {file.name: file.read_bytes() for file in files("station.page").joinpath("static").iterdir()}
    tiles = tile_address()
    credit = "© OpenStreetMap contributors" if tiles == _OPEN_STREET_MAP else tile_origin()
    facts = facts | {"colours": scenery.colours(), "tiles": tiles, "tiles_credit": credit}

    def file(request: Request) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in contents:
            raise HTTPException(404)
        return Response(contents[name], media_type=_KINDS.get(name.rpartition(".")[2]))

    return [
        reading("/", file, is_quick=True),
        reading("/static/{name}", file, is_quick=True),
        reading("/api/site", lambda request: facts | {"may_control": may_control(request)}, is_quick=True),
    ]
