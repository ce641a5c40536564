"""Real Chromium, which keeps a record of its errors and its requests."""

import json
import os
import shutil
from urllib.parse import urlsplit

from selenium import webdriver
from selenium.common.exceptions import (
    ElementClickInterceptedException,
    JavascriptException,
    StaleElementReferenceException,
)
from selenium.webdriver import Keys
from selenium.webdriver.remote.webelement import WebElement
from selenium.webdriver.support.ui import Select, WebDriverWait

from tests.backends import program

QUIET = ("disable-quic", "no-first-run", "disable-background-networking", "disable-component-update")
# Chromium then keeps its processes from page to page, which saves a fifth of its time.
LIGHT = ("disable-site-isolation-trials", "disable-features=RenderDocument,SpareRendererForSitePerProcess")
FIND = """
const [selector, text] = arguments;
if (document.readyState !== "complete") return null;
const listed = [...document.querySelectorAll(selector)];
return listed.find((it) => it.checkVisibility() && it.textContent.includes(text));
"""
# A part that loads may move an element just as it is clicked. That click then does nothing, and is repeated.
BEFORE_CLICK = """
const [wanted] = arguments;
window.clickWatch?.abort();
window.clickWatch = new AbortController();
addEventListener("click", (event) => {
  if (wanted.contains(event.target)) return;
  event.preventDefault();
  event.stopImmediatePropagation();
  clickWatch.hasMissed = true;
}, { capture: true, once: true, signal: clickWatch.signal });
"""
AFTER_CLICK = "window.clickWatch?.abort(); return !window.clickWatch?.hasMissed"
# A part that has just been unfolded is not busy yet, as the browser tells of the unfolding later.
UNSETTLED = "[aria-busy=true], [data-load]:not([aria-busy], details:not([open]) *)"


class _Found(WebElement):
    """An element that is looked for again if a live page has replaced it meanwhile."""

    def __init__(self, look):
        first = look()
        super().__init__(first.parent, first.id)
        self._look = look

    def _execute(self, command, params=None):
        for _ in range(3):
            try:
                return super()._execute(command, params)
            except StaleElementReferenceException:
                self._id = self._look().id
        return super()._execute(command, params)


class Browser:
    def __enter__(self):
        options = webdriver.ChromeOptions()
        # The same engine without the browser's own interface. It saves a third of these tests' time.
        options.binary_location = shutil.which("chromium-headless-shell") or program("chromium")
        for flag in (
            "headless",
            "disable-gpu",
            "disable-sync",
            "disable-dev-shm-usage",
            "no-proxy-server",
            # It then ends with its driver, which would only stop Debian's start script of the shell.
            "remote-debugging-pipe",
            *QUIET,
            *LIGHT,
        ):
            options.add_argument(f"--{flag}")
        # Chromium does not start as root with its sandbox.
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        # The tests' proxy has a certificate of their own making.
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        # With the driver's path given, Selenium downloads nothing.
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))
        self.emulate(1366)
        return self

    def __exit__(self, *error):
        self.driver.quit()

    def sign_in(self, url, token):
        """Sign in at a service's form. From then on, `open` takes paths of that service."""
        self.url = url
        self.open("/sign-in?next=/audit")
        self.find("[name=token]").send_keys(token, Keys.ENTER)
        self.find(".who")

    def open(self, path):
        self.driver.get(self.url + path)

    def leave(self):
        """Go to an empty page, which asks nothing of any service, and forget the errors and requests."""
        self.driver.get("about:blank")
        self.errors()
        self.hosts()

    def emulate(self, width, scheme="light", height=800):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def network(self, offline, upload_speed=-1):
        """`upload_speed` is a limit in bytes a second, so that an upload can be caught halfway."""
        speeds = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": upload_speed}
        self.driver.execute_cdp_cmd("Network.emulateNetworkConditions", {"offline": offline, **speeds})

    def until(self, probe):
        # A page may be left, or a live one renewed, at any moment.
        passing = (JavascriptException, StaleElementReferenceException)
        return WebDriverWait(self.driver, 30, 0.05, passing).until(lambda _: probe())

    def find(self, selector, text=""):
        """The first visible one with this text, once there is one."""
        return _Found(lambda: self.until(lambda: self.run(FIND, selector, text)))

    def click(self, selector, text=""):
        self.until(lambda: self._hits(self.find(selector, text)))

    def click_within(self, selector, text, wanted, by="partial link text"):
        self.until(lambda: self._hits(self.find(selector, text).find_element(by, wanted)))

    def select(self, selector, value):
        """Choose an option, even if a live page replaces it meanwhile."""
        self.until(lambda: Select(self.find(selector)).select_by_value(value) or True)

    def _hits(self, element):
        """Click an element, and return whether the click met it."""
        self.run(BEFORE_CLICK, element)
        try:
            element.click()
        except ElementClickInterceptedException:
            return False
        try:
            return self.run(AFTER_CLICK)
        except JavascriptException:
            # The page is being left, so the click has worked.
            return True

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def settle(self):
        self.until(lambda: self.run("return !document.querySelector(arguments[0])", UNSETTLED))
        self.until(lambda: self.run("return [...document.images].every((image) => image.complete)"))

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def hosts(self):
        """All that were asked since the last call."""
        events = (json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance"))
        urls = (
            it["params"]["request"]["url"] for it in events if it["method"] == "Network.requestWillBeSent"
        )
        return {urlsplit(url).netloc for url in urls if url.startswith(("http", "ws"))}
