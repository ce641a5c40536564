import html
import re

import netCDF4
import numpy as np
import pytest

from tests.console.clients import signed_in
from tests.forecast_files import decoded, new_run, profile
from tests.inputs import archive, model_output, name_of, table

pytestmark = pytest.mark.both_backends

MARKUP = "a<img src=x>"


def cells(server, product):
    """The rows of the first table of values on a product's page, by their first cell."""
    page = signed_in(server).get(f"/products/{product['id']}").text
    first = page.partition('id="values"')[2].partition("</table>")[0]
    rows = (re.findall(r"<td[^>]*>([^<]*)</td>", row) for row in first.split("<tr>"))
    return page, {html.unescape(row[0]): row[1:] for row in rows if row}


def shown(values, missing="0 %"):
    return [
        *(pytest.approx(value, rel=1e-5) for value in (values.min(), values.max(), values.mean())),
        missing,
    ]


def numbers(row):
    return [*map(float, row[:3]), row[3]]


def test_each_field_of_a_forecast_has_its_statistics(server):
    run = new_run()
    steps = [profile(step, (100, 137), run=run) for step in (3, 6)]
    (product,) = server.deliver(b"".join(steps))["products"]
    files = server.get(f"/products/{product['id']}")["files"]
    for file, step, content in zip(files, (3, 6), steps, strict=True):
        assert file["statistics"] == [
            pytest.approx(
                {"variable": "t", "step_hours": step, "level": field.level, "missing_share": 0}
                | {"minimum": field.exact.min(), "maximum": field.exact.max(), "mean": field.exact.mean()}
            )
            for field in decoded(content)
        ]
    page, rows = cells(server, product)
    assert numbers(rows["t"]) == shown(np.array([field.exact for field in decoded(b"".join(steps))]))
    assert "T+6, level 100" in page
    assert re.search(r'id="forecast-origin">ecmf/od/', page)


def test_wrong_table_is_rejected_then_forced_and_shown_as_it_is(server):
    def spoil(dataset):
        dataset["pwl_rad"][:] = np.nan
        dataset.createVariable(MARKUP, "f4", ("orbit",))[:] = 1, 2, np.inf

    name, content = name_of("AUX_O3PPWL"), table("AUX_O3PPWL", edit=spoil)
    refused = server.post(content, name, wait=True)
    assert (refused.status_code, "pwl_rad is all missing" in refused.text) == (422, True)
    (product,) = server.deliver(content, name, force=True, reason="It is not used")["products"]
    (entry,) = server.get("/audit", action="delivery.overrule")["entries"]
    assert (entry["reason"], "pwl_rad" in entry["details"]["faults"][0]) == ("It is not used", True)
    (file,) = server.get(f"/products/{name}")["files"]
    nothing = dict.fromkeys(("step_hours", "level", "minimum", "maximum", "mean"))
    assert {"variable": "pwl_rad", "missing_share": 1, **nothing} in file["statistics"]
    _, rows = cells(server, product)
    assert (rows["pwl_rad"], rows[MARKUP]) == (["none", "none", "none", "100 %"], ["1", "2", "1.5", "33.3 %"])


def test_page_sums_up_the_days_of_an_archive(server):
    first = new_run().replace(day=1, hour=0)
    days = [model_output("AUX_CTMCH4", first.replace(day=day), seed=day) for day in (1, 2)]
    (product,) = server.deliver(archive(days), "days.tar")["products"]
    pressures = [netCDF4.Dataset(name, memory=content)["ps"][:] for name, content in days]
    assert numbers(cells(server, product)[1]["ps"]) == shown(np.array(pressures, "f8"))
