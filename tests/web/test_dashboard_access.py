"""Signing in and out, and what each role is offered."""

from selenium.webdriver import Keys

CONTROLS = ("Lock db", "Rekey db", "Create band", "Trim", "Erase db", "Delete db", "Delete disk")


def test_a_link_signs_in_over_tls_and_leaves_the_token_only_in_the_tab(page, new_daemon):
    daemon = new_daemon(scheme="https", config={"daemon": {"log_level": "debug"}})
    page.open(daemon)
    page.see("There are no disks yet")
    assert page.driver.current_url == f"{daemon.url}/"
    assert daemon.token not in page.run("""return JSON.stringify([
        navigation.entries().map((entry) => entry.url), localStorage, document.cookie,
        performance.getEntriesByType("resource"), document.documentElement.outerHTML])""")
    assert daemon.token not in daemon.log

    page.driver.refresh()
    page.click("Sign out")
    page.field("Token")
    assert page.run("return sessionStorage.length") == 0


def test_the_form_refuses_bad_tokens_and_returns_when_one_is_revoked(page, daemon):
    token = daemon.api.post("/v1/tokens", name="guest", role="viewer").expect(201)
    page.allow_status(401)
    page.driver.get(daemon.url)
    page.fill({"Token": "två ord" + Keys.ENTER})
    page.see("That is not a token")
    page.fill({"Token": "wrong" + Keys.ENTER})
    page.wait(lambda: page.text(".notice") and "not a token:" not in page.text(), "the refusal")
    assert page.run("return sessionStorage.length") == 0

    page.fill({"Token": token["token"] + Keys.ENTER})
    page.see("live token:guest (viewer)", within="header")
    daemon.api.delete(f"/v1/tokens/{token['id']}").expect(204)
    page.field("Token")
    assert page.run("return sessionStorage.length") == 0


def test_a_role_is_offered_only_what_it_may_do(page, daemon, disk):
    for role, allowed in (("viewer", 0), ("operator", 4), ("admin", 7)):
        page.open(daemon, token=daemon.client(role).token)
        page.see(f"({role})", within="header")
        assert page.offers("Create disk") == (role == "admin")
        page.click("d0")
        page.see("db unlocked", within="table")
        assert tuple(filter(page.offers, CONTROLS)) == CONTROLS[:allowed]

    daemon.create_disk("other")
    page.open(daemon, token=daemon.client("admin", name="scoped", disks=["d0"]).token)
    page.see("token:scoped", within="header")
    page.see("1–1 of 1 disk")
    assert not page.offers("Create disk") and not page.offers("Drives")


def test_the_policy_blocks_inline_script_and_the_fixture_notices(page, daemon):
    page.open(daemon)
    page.run("""const script = document.createElement("script");
                script.textContent = "window.ran = true";
                document.body.append(script)""")
    errors = page.wait(page.console_errors, "the violation")
    assert "Content Security Policy" in errors[0]
    assert not page.run("return window.ran")
