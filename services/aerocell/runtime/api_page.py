"""The page at /docs: a service's OpenAPI document as plain HTML, which needs no internet."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h3 { margin: 2rem 0 .3rem; font-family: monospace; font-size: 1.05rem; overflow-wrap: anywhere }
td { padding: .15rem 1rem .15rem 0; vertical-align: top } td:first-child { font-family: monospace }
pre { overflow-x: auto; background: #8882; padding: .6rem } :root { color-scheme: light dark }
"""
_LIMITS = ("minimum", "exclusiveMinimum", "maximum", "maxLength", "maxItems", "default")


def api_page(document: dict[str, Any]) -> str:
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
    parts.append("<h2>Documents</h2>")
    for name, schema in sorted(document["components"]["schemas"].items()):
        parts += [f'<h3 id="{escape(name)}">{escape(name)}</h3>', *_document(schema)]
    return "\n".join(parts)


def _route(route: dict[str, Any]) -> Iterator[str]:
    yield f"<p>{escape(route.get('description', ''))}</p><table>"
    for parameter in route.get("parameters", ()):
        yield _row(parameter["name"], parameter["schema"], parameter.get("required", False))
    bodies = {"body": route.get("requestBody", {})} | route["responses"]
    for name, body in bodies.items():
        for content in body.get("content", {}).values():
            yield _row(name, content.get("schema", {}), False)
    yield "</table>"


def _document(schema: dict[str, Any]) -> Iterator[str]:
    yield f"<p>{escape(schema.get('description', ''))}</p><table>"
    for name, field in schema.get("properties", {}).items():
        yield _row(name, field, name in schema.get("required", ()))
    yield "</table>"
    for example in schema.get("examples", ()):
        yield f"<pre>{escape(json.dumps(example))}</pre>"


def _row(name: str, schema: dict[str, Any], required: bool) -> str:
    kind = _kind(schema) + ", required" * required
    return f"<tr><td>{escape(name)}<td>{kind}<td>{escape(schema.get('description', ''))}"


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
