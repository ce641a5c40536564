"""The pages on deliveries, over HTTP."""

import re

from tests.console.clients import new_token, signed_in
from tests.forecast_files import new_run, surface
from tests.inputs import configuration, name_of


def test_welcome_page_follows_the_first_deliveries_and_an_idle_mission_stays_idle(server):
    client = signed_in(server)

    def refreshed(page):
        return client.get(re.search('id="live".*data-url="(.*?)"', page)[1].replace("&amp;", "&")).text

    page = client.get("/").text
    assert "first delivery is in" not in page
    server.deliver(surface(3, [134], run=new_run()), "half-a-step")
    page = refreshed(page)
    assert "It gives no product yet" in page
    assert "Open the status" not in page

    other_mission = client.get("/", params={"mission": "GOME"}).text
    server.deliver(configuration(), name := name_of("CFG_AER_AI"))
    for welcome in (refreshed(page), refreshed(other_mission)):
        assert name in welcome
        assert "Open the status of S5P" in welcome
        assert 'id="verdict"' not in welcome
    assert "has no data here" in refreshed(client.get("/", params={"mission": "GOME"}).text)


def test_retry_activates_nothing_without_a_preview_and_says_so(server):
    rejected = server.post(b"<i>", "<i>plain", wait=True, activate=True, file_class="test").json()
    operator, path = signed_in(server), f"/deliveries/{rejected['id']}"
    assert f"{path}/retry" not in operator.get("/deliveries").text
    page = operator.get(path).text
    assert page.count('name="activate"') == page.count('type="hidden" name="activate" value="false"') == 2
    assert "A table waits as a candidate" in page
    assert '<option value="TEST" selected>' in page
    assert "<i>" not in page

    provider, reader = (
        signed_in(server, new_token(server, role)["token"]) for role in ("provider", "reader")
    )
    assert provider.get(path).text.count(f"{path}/retry") == 1
    assert "activate it on its page" not in provider.get(path).text
    assert f"{path}/retry" not in reader.get(path).text
