"""The tests' own browser leaves no process running."""

import psutil
import pytest

from tests.console.browser import Browser
from tests.polling import eventually

pytestmark = pytest.mark.slow


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_browser_ends_with_its_block():
    with Browser() as browser:
        started = psutil.Process(browser.driver.service.process.pid).children(recursive=True)
    assert started
    eventually(lambda: all(map(has_ended, started)), seconds=20)
