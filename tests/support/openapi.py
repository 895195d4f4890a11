"""Checks responses against api/openapi.yaml."""

import re
from functools import cache
from typing import Any, NamedTuple, Optional
from urllib.parse import urlsplit

import jsonschema
import yaml

from .client import Response
from .util import CHECKOUT

METHODS = ("get", "post", "put", "patch", "delete")
ADVICE = "Mend the daemon or api/openapi.yaml."


class Operation(NamedTuple):
    method: str
    pattern: str
    spec: Any  # with references replaced by their targets, and the path's parameters added


def _inline(node: Any, root: Any) -> Any:
    """Replaces references, which jsonschema resolves slowly and not safely across threads."""
    if isinstance(node, list):
        return [_inline(item, root) for item in node]
    if not isinstance(node, dict):
        return node
    inlined = {name: _inline(value, root) for name, value in node.items() if name != "$ref"}
    if "$ref" not in node:
        return inlined
    target = root
    for name in node["$ref"].split("/")[1:]:
        target = target[name]
    return {**_inline(target, root), **inlined}


@cache
def document() -> Any:
    root = yaml.load((CHECKOUT / "api/openapi.yaml").read_text(), yaml.CSafeLoader)
    return _inline(root, root)


@cache
def operations() -> list[Operation]:
    return [Operation(method.upper(), pattern, {**item[method], "parameters": [
                *item.get("parameters", []), *item[method].get("parameters", [])]})
            for pattern, item in document()["paths"].items()
            for method in METHODS if method in item]


def find_operation(method: str, path: str) -> Optional[Operation]:
    """A literal segment wins over a placeholder."""
    matches = [operation for operation in operations() if operation.method == method
               and re.fullmatch(re.sub(r"{\w+}", "[^/]+", operation.pattern), path)]
    return min(matches, key=lambda match: match.pattern.count("{")) if matches else None


def schema_error(value: Any, schema: Any) -> Optional[str]:
    errors = jsonschema.Draft202012Validator(schema).iter_errors(value)
    error = jsonschema.exceptions.best_match(errors)
    return error and f"at /{'/'.join(map(str, error.absolute_path))}: {error.message[:400]}"


def _described(response: Response) -> Any:
    """The response object that applies, or None if the request was for no known route."""
    operation = find_operation(response.method, urlsplit(response.target).path)
    shared = document()["components"]["responses"]
    if not operation:
        return shared["Problem"] if response.status >= 400 and response.body else None
    responses = operation.spec["responses"]
    described = responses.get(str(response.status), responses.get(f"{response.status // 100}XX"))
    assert described, f"{response!r} has a status that is not described. {ADVICE}"
    return described


def check_response(response: Response) -> None:
    __tracebackhide__ = True
    described = _described(response)
    if not described:
        return
    for name, header in described.get("headers", {}).items():
        assert name in response.headers or not header.get("required"), (
            f"{response!r} lacks the header {name}. {ADVICE}")
    content = described.get("content")
    if not content:
        assert not response.body, f"{response!r} should have no body. {ADVICE}"
        return
    media_type = response.headers.get_content_type()
    media = content.get(media_type, content.get("*/*"))
    assert media is not None, f"{response!r} is {media_type}, not {list(content)}. {ADVICE}"
    if response.is_json:
        error = schema_error(response.json, media.get("schema", {}))
        assert not error, f"{response!r} does not match its schema {error}. {ADVICE}"
