"""From a bad table to the list of jobs in real Chromium, by the steps of docs/for-operators.md."""

import csv
import io

import pytest
from selenium.webdriver import Keys

from auxstage.cli.serve import service_locations
from auxstage.client.local import LocalService
from tests.console.browser import Browser
from tests.forecast_files import RUN
from tests.inputs import name_of, table
from tests.jobs.answer_log import AnswerLog

FETCH = "fetch(arguments[0]).then((response) => response.text()).then(arguments[1])"


@pytest.mark.slow
def test_operator_gets_from_a_bad_table_to_its_jobs_without_a_shell(site):
    server, bad, odd = site.server, name_of("LUT_AAI___", "20210101T000000"), "<img src=x onerror=alert(1)>"
    log = AnswerLog(server)
    log.ask("before", RUN, "AER_AI")
    delivery = server.deliver(table("LUT_AAI___", 1), bad, activate=True, reason="Better")
    for job in ("first", odd):
        log.ask(job, RUN, "AER_AI")

    with Browser() as browser:
        browser.driver.get(service_locations(LocalService(server.data, server.url))["console"])
        browser.click(".pages a", "Baselines")
        browser.click("#rollback summary")
        browser.find("#rollback .recall", "2 jobs were given")
        browser.find("#rollback [name=reason]").send_keys("Stripes", Keys.ENTER)
        browser.find("#history tr", "Stripes")
        log.ask("first", RUN, "AER_AI")
        browser.click(".recall a", "2 jobs were given")

        assert "Resolved again" in browser.find("#jobs tr", "first").text
        assert "not redone" in browser.find("#jobs tr", odd).text
        export = browser.find("#jobs a", "All as CSV").get_attribute("href")
        rows = csv.DictReader(io.StringIO(browser.driver.execute_async_script(FETCH, export)))
        assert [(row["job"], row["files"]) for row in rows] == [("first", bad), (odd, bad)]

        browser.click("#jobs a", bad)
        browser.click("#since a", "as it is today")
        browser.click("#withdraw summary")
        browser.find("#withdraw [data-load]:not([aria-busy=true]):has([data-preview])")
        browser.find("#withdraw [name=reason]").send_keys("Stripes", Keys.ENTER)
        browser.find("#state", "withdrawn")
        browser.find("#recall a", "2 jobs were given")
        browser.driver.get(f"{server.url}/deliveries/{delivery['id']}")
        browser.find("#recall a", "2 jobs were given")

        browser.click(".pages a", "Recall")
        browser.find("[name=product]").send_keys(bad, Keys.ENTER)
        browser.find("#jobs h2", "2 jobs")
        assert browser.errors() == []
