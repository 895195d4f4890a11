"""Drives the dashboard in headless Chromium, as a user would.

Tests in any folder get the fixtures with `from web.browser import chromium, page  # noqa: F401`:

    def test_lock(page, daemon):
        daemon.create_disk("d0", activate=True)
        page.open(daemon, "/disks/d0")
        page.click("Lock global band")             # by text or aria-label; waits for it
        page.click("Lock")                         # an open dialog hides what is behind it
        page.see("locked", within="table")

A test fails on any console warning or error, which includes violations of the content security
policy and HTTP errors that it has not announced with `page.allow_status`.
"""

import json
import os
import re
import shutil
import time
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.chrome.service import Service

from support.util import DEADLINE_S

FLAGS = ("--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
         "--disable-background-networking", "--disable-component-update", "--disable-sync",
         "--disable-dev-shm-usage", "--disable-smooth-scrolling", "--hide-scrollbars",
         # Fewer processes, which saves CPU time.
         "--in-process-gpu", "--disable-site-isolation-trials", "--disable-extensions",
         "--disable-features=BackForwardCache,SpareRendererForSitePerProcess,RenderDocument,"
         "ProactivelySwapBrowsingInstance,WebUIOmniboxPopup,WebUIOmniboxAimPopup",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
POLL_S = 0.1
EXPECTED_MESSAGES = (
    r"/v1/fleet\?limit=1 .*status of (404|501)",  # how the page learns that there is no fleet
    r"/v1/.*net::ERR_(CONNECTION_|INCOMPLETE_CHUNKED|EMPTY_RESPONSE)",  # a test stopped its daemon
)
REDRAWN = (exceptions.StaleElementReferenceException, exceptions.ElementClickInterceptedException)

VISIBLE = """
const visible = (selector) => [...(document.querySelector("dialog[open]") ?? document)
  .querySelectorAll(selector)].filter((each) => each.checkVisibility({visibilityProperty: true}));
"""
FIND_CONTROL = VISIBLE + """
return visible("button:enabled, a").find((control) =>
  (control.ariaLabel ?? control.textContent) === arguments[0]);
"""
FIND_FIELD = VISIBLE + """
return visible("input, select").find((field) =>
  (field.ariaLabel ?? field.labels[0].textContent).startsWith(arguments[0]));
"""
SIGN_OUT = """
const altered = localStorage.length > 0;
localStorage.clear();
return import("/session.js").then((session) => session.signOut()).then(() => altered);
"""
REPLACE_ANSWERS = """
const answers = %s, realFetch = fetch;
window.fetch = (url, options) => {
  const answer = answers[url.pathname + url.search] ?? answers[url.pathname];
  if (answer === undefined) return realFetch(url, options);
  if (answer !== "hang") return Promise.resolve(Response.json(answer));
  return new Promise((_, reject) => options.signal.addEventListener("abort", reject));
};
"""


class Page:
    def __init__(self, driver, downloads):
        self.driver = driver
        self.downloads = downloads
        self._allowed = list(EXPECTED_MESSAGES)
        self._scripts = []
        self.resize(1000, 700)
        self.prefer("light")
        self._devtools("Input.dispatchMouseEvent", type="mouseMoved", x=0, y=0)
        self._devtools("Browser.setDownloadBehavior", behavior="allow",
                       downloadPath=str(downloads))

    def open(self, daemon, route="", token=None):
        """Signs in by link, as the admin by default, and waits for the event stream."""
        self.driver.get(f"{daemon.url}/#token={token or daemon.token}")
        self.see("live", within="header")
        if route:
            self.go(route)

    def go(self, route):
        self.run("location.hash = arguments[0]", route)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def wait(self, condition, what):
        __tracebackhide__ = True
        deadline = time.monotonic() + DEADLINE_S
        while time.monotonic() < deadline:
            try:
                if result := condition():
                    return result
            except REDRAWN:
                pass
            time.sleep(POLL_S)
        raise AssertionError(f"timed out waiting for {what}; the page shows:\n{self.text()[:3000]}")

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter((e) => e.checkVisibility()).map((e) => e.innerText)", selector)

    def text(self, within="body"):
        """With each run of white space as one space."""
        return " ".join(" ".join(self.texts(within)).split())

    def see(self, text, within="body"):
        __tracebackhide__ = True
        self.wait(lambda: text in self.text(within), f"{text!r} in {within}")

    def find(self, selector):
        return self.wait(lambda: self.driver.find_elements("css selector", selector), selector)[0]

    def offers(self, name):
        return bool(self.run(FIND_CONTROL, name))

    def click(self, name):
        __tracebackhide__ = True
        self.wait(lambda: (control := self.run(FIND_CONTROL, name)) and not control.click(),
                  f"the control {name!r}")

    def field(self, label):
        return self.wait(lambda: self.run(FIND_FIELD, label), f"the field {label!r}")

    def fill(self, values):
        """Types into the fields whose labels start so. In a list, that picks a choice."""
        for label, text in values.items():
            field = self.field(label)
            if field.tag_name == "input":
                field.clear()
            field.send_keys(text)

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def resize(self, width_px, height_px, scale=1):
        self._devtools("Emulation.setDeviceMetricsOverride", width=width_px, height=height_px,
                       deviceScaleFactor=scale, mobile=False)

    def prefer(self, scheme):
        self._devtools("Emulation.setEmulatedMedia",
                       features=[{"name": "prefers-color-scheme", "value": scheme}])

    def screenshot(self, path):
        Path(path).write_bytes(self.driver.get_screenshot_as_png())

    def allow_status(self, status):
        """Chromium logs each HTTP error, even one that the page handles."""
        self._allowed.append(f"status of {status}")

    def replace_answers(self, answers):
        """Before `open`: {path: document or "hang"}, for states that need hardware."""
        source = "{" + REPLACE_ANSWERS % json.dumps(answers) + "}"
        self._scripts.append(self._devtools("Page.addScriptToEvaluateOnNewDocument", source=source))
        self.driver.get("about:blank")

    def console_errors(self):
        """Those since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if not any(re.search(pattern, entry["message"]) for pattern in self._allowed)]

    def close(self):
        """Leaves an unaltered page loaded, since loading is most of what a short test costs."""
        if self.driver.current_url.startswith("http") and (self.run(SIGN_OUT) or self._scripts):
            self.driver.get("about:blank")
        while self._scripts:
            self._devtools("Page.removeScriptToEvaluateOnNewDocument", **self._scripts.pop())
        errors = self.console_errors()
        assert not errors, f"the browser's console has errors: {errors}"

    def _devtools(self, command, **parameters):
        return self.driver.execute_cdp_cmd(command, parameters)


def _program(name):
    path = shutil.which(name)
    assert path, f"{name} is not on PATH: install the packages chromium and chromium-driver"
    return path


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = _program("chromium")
    options.accept_insecure_certs = True  # the daemon's own, on loopback
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    for flag in (*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(service=Service(_program("chromedriver")), options=options) as driver:
        yield driver


@pytest.fixture
def page(chromium, tmp_path, new_daemon):
    """It depends on new_daemon so as to close before the test's daemons do."""
    page = Page(chromium, tmp_path)
    yield page
    page.close()
