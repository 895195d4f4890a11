"""A small HTTP client. Each request has its own connection, so threads may share a client."""

import http.client
import json
import os
import ssl
from pathlib import Path
from typing import Any, Callable, Mapping, Optional, Union
from urllib.parse import urlencode, urlsplit

from .util import DEADLINE_S, IN_GUEST

VALIDATE = not IN_GUEST and os.environ.get("BANDD_VALIDATE") != "0"


class Response:
    def __init__(self, method: str, target: str, answer: http.client.HTTPResponse) -> None:
        self.method = method
        self.target = target
        self.status = answer.status
        self.headers = answer.headers
        self.body = answer.read()

    def __repr__(self) -> str:
        return f"<{self.method} {self.target[:200]}: {self.status} {self.body[:1000]!r}>"

    @property
    def is_json(self) -> bool:
        return self.headers.get_content_type().endswith("json") and bool(self.body)

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def text(self) -> str:
        return self.body.decode()

    def expect(self, status: int = 200) -> Any:
        """Checks the status. Returns the document, or the bytes of a body that is not JSON."""
        __tracebackhide__ = True
        assert self.status == status, f"expected {status}, got {self!r}"
        return self.json if self.is_json else self.body

    def refused(self, code: str, *mentions: object, status: Optional[int] = None) -> Any:
        """Checks for a problem document with that code, whose detail holds each of `mentions`."""
        __tracebackhide__ = True
        assert self.status >= 400 and self.is_json, f"expected {code}, got {self!r}"
        problem = self.json
        assert problem.get("code") == code, f"expected {code}, got {self!r}"
        assert status in (None, self.status), f"expected {status}, got {self!r}"
        for mention in mentions:
            assert str(mention) in problem["detail"], f"{mention!r} is not named in {self!r}"
        return problem


class Client:
    """`url` may be a function, so that the client follows a daemon across restarts."""

    def __init__(self, url: Union[str, Callable[[], str]], token: Optional[str] = None,
                 tls: Union[Path, ssl.SSLContext, None] = None,
                 headers: Optional[Mapping[str, str]] = None) -> None:
        self._url = url
        self.token = token
        self.tls = tls
        self.headers = dict(headers or {})

    @property
    def url(self) -> str:
        return self._url if isinstance(self._url, str) else self._url()

    def with_token(self, token: Optional[str]) -> "Client":
        return Client(self._url, token, self.tls, self.headers)

    def with_tls(self, tls: Union[Path, ssl.SSLContext]) -> "Client":
        """Trusts that certificate file, or uses that context (for a client certificate)."""
        return Client(self._url, self.token, tls, self.headers)

    def with_headers(self, headers: Mapping[str, str]) -> "Client":
        return Client(self._url, self.token, self.tls, {**self.headers, **headers})

    def connect(self) -> http.client.HTTPConnection:
        """A bare connection, for streams and for tests of HTTP itself."""
        parts = urlsplit(self.url)
        if parts.scheme == "http":
            return http.client.HTTPConnection(parts.netloc, timeout=DEADLINE_S)
        context = (self.tls if isinstance(self.tls, ssl.SSLContext)
                   else ssl.create_default_context(cafile=self.tls))
        return http.client.HTTPSConnection(parts.netloc, timeout=DEADLINE_S, context=context)

    def request(self, method: str, path: str, body: Any = None, *,
                query: Optional[Mapping[str, Any]] = None,
                headers: Optional[Mapping[str, str]] = None) -> Response:
        """Sends bytes as they are, and any other body as JSON."""
        __tracebackhide__ = True
        sent = {"Authorization": f"Bearer {self.token}"} if self.token is not None else {}
        if body is not None and not isinstance(body, (bytes, bytearray)):
            body = json.dumps(body).encode()
            sent["Content-Type"] = "application/json"
        if query:
            texts = {name: json.dumps(value) if isinstance(value, bool) else value
                     for name, value in query.items()}
            path += ("&" if "?" in path else "?") + urlencode(texts)
        connection = self.connect()
        try:
            connection.request(method, path, body, {**sent, **self.headers, **(headers or {})})
            response = Response(method, path, connection.getresponse())
        finally:
            connection.close()
        if VALIDATE:
            from .openapi import check_response
            check_response(response)
        return response

    def get(self, path: str, /, **query: Any) -> Response:
        return self.request("GET", path, query=query)

    def delete(self, path: str, /, **query: Any) -> Response:
        return self.request("DELETE", path, query=query)

    def post(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.request("POST", path, fields or body)

    def patch(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.request("PATCH", path, fields or body)

    def put(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.request("PUT", path, fields or body)
