"""What a browser meets: the embedded files, and CORS."""

from support import CHECKOUT, openapi

ALLOWED, OTHER = "https://board.example", "https://board.example.org"


def described_headers():
    return {name for operation in openapi.operations()
            for response in operation.spec["responses"].values()
            for name in response.get("headers", ())}


def test_embedded_files_need_no_token_and_allow_no_outside_content(api):
    response = api.with_token(None).get("/openapi.yaml")
    assert response.expect(200) == (CHECKOUT / "api/openapi.yaml").read_bytes()
    policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    api.get("/..%2Fopenapi.yaml").refused("not_found")


def test_no_other_site_is_allowed_by_default(api):
    response = api.with_headers({"Origin": ALLOWED}).get("/v1/whoami")
    assert "Access-Control-Allow-Origin" not in response.headers


def test_only_listed_origins_are_allowed(new_daemon):
    api = new_daemon({"daemon": {"cors_origins": f"http://localhost:3000, {ALLOWED}/"}}).api
    for origin, status, allowed in [(ALLOWED, 204, ALLOWED), (OTHER, 403, None)]:
        connection = api.connect()
        connection.request("OPTIONS", "/v1/tokens", headers={"Origin": origin})
        preflight = connection.getresponse()
        assert preflight.status == status
        assert preflight.headers["Access-Control-Allow-Origin"] == allowed
        refusal = api.with_token(None).with_headers({"Origin": origin}).get("/v1/whoami")
        assert refusal.status == 401
        assert refusal.headers["Access-Control-Allow-Origin"] == allowed
        if allowed:
            assert described_headers() <= set(
                refusal.headers["Access-Control-Expose-Headers"].split(", "))
