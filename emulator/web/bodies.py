"""Request bodies. They are read as JSON whatever their content type says, so that a bare `curl -d` works."""

from codecs import BOM_UTF8
from typing import Any

from pydantic import BaseModel
from pydantic_core import from_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from emulator.live.commands import Command, parse_command

LARGEST_BYTES = 65_536


async def read_body(request: Request, model: type[Command]) -> Command:
    """Read and validate the request's body as a `model`. An empty body counts as an empty object."""
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > LARGEST_BYTES:
                raise HTTPException(413, f"A body may be at most {LARGEST_BYTES:,} bytes.")
        # Unlike the standard library's parser, this one refuses text that is not Unicode.
        fields = from_json(body.removeprefix(BOM_UTF8)) if body.strip() else {}
    except (ValueError, ClientDisconnect) as error:
        raise HTTPException(400, f"The body is not valid JSON: {error}.") from None
    if not isinstance(fields, dict):
        raise HTTPException(400, "The body must be a JSON object, as in {}.")
    return parse_command(model, fields)


def openapi_body(model: type[BaseModel]) -> dict[str, Any]:
    """Return the part of a route's OpenAPI description that says that its body is a `model`."""
    schema = model.model_json_schema()
    return {
        "requestBody": {"required": "required" in schema, "content": {"application/json": {"schema": schema}}}
    }
