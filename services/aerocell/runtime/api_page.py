"""The page at /docs: a service's OpenAPI document as plain HTML, which needs no internet."""

import json
import re
import shlex
from collections.abc import Iterator
from html import escape
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h3 { margin: 2rem 0 .3rem; font-family: monospace; font-size: 1.05rem; overflow-wrap: anywhere }
td { padding: .15rem 1rem .15rem 0; vertical-align: top } td:first-child { font-family: monospace }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #8882; padding: .6rem }
:root { color-scheme: light dark }
"""
_PLAINEST = {
    "string": "text",
    "number": 0.0,
    "integer": 0,
    "boolean": True,
    "date-time": "2026-05-04T14:03:20Z",
}
_LIMITS = ("minimum", "exclusiveMinimum", "maximum", "maxLength", "maxItems", "default")


def api_page(document: dict[str, Any], base_url: str, has_token: bool) -> str:
    schemas = document["components"]["schemas"]
    curl = "curl" + ' -H "Authorization: Bearer $AEROCELL_TOKEN"' * has_token
    title = escape(f"{document['info']['title']} {document['info']['version']}")
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width">',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        '<p>For tools, the same is at <a href="openapi.json">openapi.json</a>.</p><h2>Routes</h2>',
    ]
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            parts += [f"<h3>{method.upper()} {escape(path)}</h3>", *_route(route)]
            parts += _try_it(
                f"{curl} -X {method.upper()} {shlex.quote(base_url + path)}", route, schemas
            )
    parts.append("<h2>Documents</h2>")
    for name, schema in sorted(schemas.items()):
        parts += [f'<h3 id="{escape(name)}">{escape(name)}</h3>', *_document(schema)]
    return "\n".join(parts)


def _route(route: dict[str, Any]) -> Iterator[str]:
    yield f"<p>{_prose(route)}</p><table>"
    for parameter in route.get("parameters", ()):
        yield _row(parameter["name"], parameter["schema"], parameter.get("required", False))
    bodies = {"body": route.get("requestBody", {})} | route["responses"]
    for name, body in bodies.items():
        for content in body.get("content", {}).values():
            yield _row(name, content.get("schema", {}), False)
    yield "</table>"


def _try_it(command: str, route: dict[str, Any], schemas: dict[str, Any]) -> Iterator[str]:
    """A curl line, and what an answer looks like."""
    for media_type, body in route.get("requestBody", {}).get("content", {}).items():
        data = (
            shlex.quote(json.dumps(_sample(body["schema"], schemas)))
            if "json" in media_type
            else "@FILE"
        )
        command += f" \\\n  -H 'Content-Type: {media_type}' --data-binary {data}"
    yield f"<pre>{escape(command)}</pre>"
    answer = next(iter(route["responses"].values())).get("content", {}).get("application/json", {})
    if sample := _sample(answer.get("schema", {}), schemas):
        yield f"<p>An answer has this form:</p><pre>{escape(json.dumps(sample))}</pre>"


def _sample(schema: dict[str, Any], schemas: dict[str, Any]) -> Any:
    """The schema's own example, or else its required fields with the plainest values."""
    if "$ref" in schema:
        return _sample(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if given := schema.get("examples") or schema.get("enum"):
        return given[0]
    if "anyOf" in schema:
        return _sample(schema["anyOf"][0], schemas)
    if schema.get("type") == "array":
        return [
            _sample(item, schemas) for item in schema.get("prefixItems", [schema.get("items", {})])
        ]
    if schema.get("type") == "object":
        return {
            name: _sample(schema["properties"][name], schemas)
            for name in schema.get("required", ())
        }
    return _PLAINEST.get(schema.get("format") or schema.get("type", ""))


def _prose(described: dict[str, Any]) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(described.get("description", "")))


def _document(schema: dict[str, Any]) -> Iterator[str]:
    yield f"<p>{_prose(schema)}</p><table>"
    for name, field in schema.get("properties", {}).items():
        yield _row(name, field, name in schema.get("required", ()))
    yield "</table>"
    for example in schema.get("examples", ()):
        yield f"<pre>{escape(json.dumps(example))}</pre>"


def _row(name: str, schema: dict[str, Any], required: bool) -> str:
    kind = _kind(schema) + ", required" * required
    return f"<tr><td>{escape(name)}<td>{kind}<td>{_prose(schema)}"


def _kind(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        name = escape(schema["$ref"].rpartition("/")[2])
        return f'<a href="#{name}">{name}</a>'
    if "anyOf" in schema:
        return " or ".join(map(_kind, schema["anyOf"]))
    kind = escape(" | ".join(map(str, schema.get("enum", [schema.get("type", "any")]))))
    kind += f" of {_kind(schema['items'])}" if "items" in schema else ""
    limits = ", ".join(f"{key} {json.dumps(schema[key])}" for key in _LIMITS if key in schema)
    return f"{kind} ({escape(limits)})" if limits else kind
