"""Real Level 2 products get the auxiliary files that they name, among the inputs of all the others.

Every file is registered by its name. Tables of one type differ only in their generation time, so each
product's own are activated before it is resolved, as its operators did.
"""

import json
import re

import pytest

from tests.reference_site import sites

PRODUCTS = 23
CALLERS = ("L1B_RA", "L2__")
# KNMI's post-processing adds these to NO2's list after the processor has run.
LATER_TM5 = {"OFFL": ("AUX_CTMANA",), "RPRO": ("AUX_TM5RST", "AUX_TM5STR")}
TABLE = re.compile(r"S5P_...._(CFG|LUT|REF|AUX_(ISRF|SF_UVN|O3___M))")


def auxiliary(made):
    left_out = CALLERS + (LATER_TM5.get(made["mode"], ()) if made["processor"] == "NO2" else ())
    return {name for name in made["inputs"] if not name[9:].startswith(left_out)}


def files(answer):
    return {
        file["name"] for it in answer["inputs"] for product in it["products"] for file in product["files"]
    }


def names_a_whole_archive(made):
    """CH4 1.2.2 names all that its job order held, needed or not: 13 months of daily TM5 files."""
    return sum("AUX_CTMCH4" in name for name in made["inputs"]) > 365


@pytest.fixture(scope="module")
def resolved(shared, tmp_path_factory):
    """Each real product, with its answer for its own version and for none."""
    real = json.loads((shared / "data/selection/s5p-inputs-by-processor.json").read_text())
    names = sorted({name for made in real for name in made["inputs"]})
    answers = []
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        site, active = new_site(), set()
        site.post("/products", [{"name": name, "url": f"file:///archive/{name}"} for name in names])
        for made in real:
            if tables := set(filter(TABLE.match, made["inputs"])) - active:
                site.post("/baselines/activate", {"products": sorted(tables), "reason": "As in the real job"})
                active = {name for name in active if name[:35] not in {t[:35] for t in tables}} | tables
            query = {key: made[key] for key in ("processor", "mode", "start", "stop")}
            own = site.get("/resolve", **query, version=made["version"])
            answers.append((made, own, site.get("/resolve", **query)))
    assert len(answers) == PRODUCTS
    return answers


@pytest.mark.parametrize("number", range(PRODUCTS))
def test_real_product_gets_the_files_that_it_names_and_lacks_nothing(resolved, number):
    made, answer, _ = resolved[number]
    missed = auxiliary(made) - files(answer)
    if names_a_whole_archive(made):
        # None of them is valid for the granule's day.
        day = made["start"][:8]
        assert {name[9:19] for name in missed} == {"AUX_CTMCH4", "AUX_CTM_CO"}
        assert [name for name in missed if name[20:28] <= day <= name[36:44]] == []
    else:
        assert missed == set()
    assert answer["status"] != "blocked"
    heading = answer["job_order"]
    assert {part["version"] for part in (heading, *heading["tasks"])} == {made["version"]}


def test_all_but_the_two_that_name_a_whole_archive_pass(resolved):
    assert sum(auxiliary(made) <= files(answer) for made, answer, _ in resolved) == PRODUCTS - 2


def test_a_version_needs_no_table_that_its_products_do_not_name(resolved):
    for made, answer, _ in resolved:
        needed = {it["type"] for it in answer["inputs"] if it["counts"] and "baseline" in it["rule"]}
        assert needed == {name[9:19] for name in filter(TABLE.match, made["inputs"])}, made["product"]


def test_the_newest_version_gets_the_same_files_but_for_an_obsolete_table(resolved):
    lost = {
        name[9:19] for made, own, newest in resolved for name in auxiliary(made) & files(own) - files(newest)
    }
    assert lost == {"LUT_COREG_"}
