"""Six real Level 2 products get the inputs that they were made from, among rivals.

The catalog is in the older NRTI packaging, and holds what had arrived when each product was made.
"""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.reference_s5p import TABLE_TYPES
from tests.reference_site import sites

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
ORBIT = timedelta(minutes=101, seconds=30)
TM5 = ("AUX_CTMFCT", "AUX_CTMCH4", "AUX_CTM_CO")
# KNMI's post-processing put AUX_CTMANA in the place of AUX_CTMFCT.
LEFT_OUT = {("NO2", "OFFL"): {"AUX_CTMANA", "AUX_CTMFCT"}}


def time_of(text):
    return datetime.strptime(text[:15], "%Y%m%dT%H%M%S").replace(tzinfo=UTC)


def name_of(file_class, type_, *times):
    return f"S5P_{file_class}_{type_}_{'_'.join(f'{time:%Y%m%dT%H%M%S}' for time in times)}.nc"


def type_of(name):
    return "AUX_NISE__" if name.startswith("NISE") else name[9:19]


def schedule(made):
    """Each rival's time of arrival and name, for the days around a product."""
    midnight = time_of(made["start"]).replace(hour=0, minute=0, second=0)
    for day in (midnight + number * DAY for number in range(-5, 5)):
        yield day + DAY + 6 * HOUR, f"NISE_SSMISF18_{day:%Y%m%d}.HDFEOS"
        for run in (day, day + 12 * HOUR):
            for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP"):
                for file_class, first, last in (("NRTI", 3, 12), ("NRTI", 15, 48), ("OFFL", 3, 12)):
                    steps = run + first * HOUR, run + last * HOUR
                    yield run + 7 * HOUR, name_of(file_class, type_, *steps, run)
    for name in made["inputs"]:
        yield from rivals_of(name, midnight)


def rivals_of(name, midnight):
    type_, times = type_of(name), name[20:].split("_")
    if type_.startswith("L1B"):
        for shift in (15 * number * ORBIT for number in (-3, -2, -1, 1, 2, 3)):
            start, stop, generated = (time_of(times[at]) + shift for at in (0, 1, -1))
            orbit = f"{int(times[2]) + shift // ORBIT}_{times[3]}_{times[4]}"
            yield (
                generated,
                f"{name_of('OFFL', type_, start, stop)[:-3]}_{orbit}_{generated:%Y%m%dT%H%M%S}.nc",
            )
    elif type_ == "AUX_CTMFCT":
        for issue in (time_of(times[-1]) + number * DAY for number in range(-4, 3)):
            first = issue.replace(hour=0, minute=0, second=0)
            for day in (first + number * DAY for number in range(5)):
                yield issue, name_of("OPER", type_, day, day + DAY, issue)
    elif type_ == "AUX_CTMCH4":
        for issue in (time_of(times[-1]), time_of(times[-1]) - 182 * DAY):
            for day in (midnight + number * DAY for number in range(-5, 5)):
                yield issue, name_of("OPER", type_, day, day + DAY, issue)
    elif type_ == "AUX_CTM_CO":
        earlier = [(time := time_of(text)).replace(year=time.year - 1) for text in times]
        yield earlier[-1], name_of("OPER", type_, *earlier)


@pytest.fixture(scope="module")
def resolved(shared, tmp_path_factory):
    """Each real product, the answer when it was made, and that answer's replay after everything else."""
    lineage = json.loads((shared / "data/selection/s5p-lineage.json").read_text())
    arrivals = [arrival for made in lineage for arrival in schedule(made)]
    answers = []
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        server = new_site()

        def register(names, **query):
            entries = [{"name": name, "url": f"file:///archive/{name}"} for name in sorted(set(names))]
            server.api.post("/products", json=entries, params=query).raise_for_status()

        for made in sorted(lineage, key=lambda made: made["generated"]):
            tables = {name for name in made["inputs"] if type_of(name) in TABLE_TYPES}
            register(name for time, name in arrivals if time <= time_of(made["generated"]))
            register(set(made["inputs"]) - tables)
            register(tables, activate=True, reason="As in the real job")
            query = {key: made[key] for key in ("mode", "start", "stop")}
            query["processor"] = made["type"][4:].rstrip("_")
            query["version"] = made["product"].split("_")[-2]
            answers.append((made, query, server.get("/resolve", **query)))
        register(name for _, name in arrivals)
        return [(made, then, server.get("/resolve", **q, as_of=then["as_of"])) for made, q, then in answers]


@pytest.mark.parametrize("number", range(6))
def test_real_product_gets_the_inputs_that_it_was_made_from(resolved, number):
    made, answer, _ = resolved[number]
    left_out = LEFT_OUT.get((answer["processor"], answer["mode"]), set())
    inputs = [it for it in answer["inputs"] if it["type"] not in left_out]
    ours = {file["name"] for it in inputs for product in it["products"] for file in product["files"]}
    real = {name for name in made["inputs"] if type_of(name) not in left_out}
    assert real <= ours
    assert {type_of(name) for name in ours - real} <= set(TM5)
    assert {it["status"] for it in inputs} == {"nominal"}


def test_real_products_are_answered_alike_after_all_later_deliveries(resolved):
    assert [replay for _, _, replay in resolved] == [then for _, then, _ in resolved]
