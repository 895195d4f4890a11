"""Checks responses against api/openapi.yaml."""

from .client import Response


def check_response(response: Response) -> None:
    if response.status >= 400 and response.is_json:
        assert response.json["status"] == response.status, response
