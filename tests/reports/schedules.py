"""A few days of registered deliveries with random holes, every time on a whole half hour."""

from datetime import UTC, datetime, timedelta

from auxstage.missions.packs import load_missions

S5P = load_missions().named("S5P")
HOUR, DAY, TICK = timedelta(hours=1), timedelta(days=1), timedelta.resolution
MET = ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP")
QUESTIONS = [(name, mode) for name, processor in S5P.processors.items() for mode in processor.modes]
TABLES = sorted({i.type for question in QUESTIONS for i in S5P.rule_set(*question).inputs if not i.rule})


def year(number):
    return datetime(number, 6, 1, tzinfo=UTC)


def entry(file_class, type_, start, stop, generated):
    times = (f"{time:%Y%m%dT%H%M%S}" if time else "99999999T999999" for time in (start, stop, generated))
    name = f"S5P_{file_class}_{type_}_{'_'.join(times)}.nc"
    return {"name": name, "url": f"file:///archive/{name}"}


def run_of(analysis, types=MET, last=48):
    return [entry("NRTI", type_, analysis + 3 * HOUR, analysis + last * HOUR, analysis) for type_ in types]


def offline_of(analysis):
    return [entry("OFFL", type_, analysis + 3 * HOUR, analysis + 12 * HOUR, analysis) for type_ in MET]


def deliveries(first, days, rng=None, loss=0.0):
    made = [entry("OPER", "AUX_CTM_CO", first - 90 * DAY, first + 90 * DAY, first)]
    made.append(entry("OPER", "AUX_O3PPWL", first, first + 90 * DAY, first))
    for day in (first + number * DAY for number in range(days)):
        for analysis in (day, day + 12 * HOUR):
            made += run_of(analysis, last=rng.choice([6, 12, 24, 48]) if rng else 48) + offline_of(analysis)
        made += [
            entry("OPER", type_, day, day + DAY, day) for type_ in ("AUX_NISE__", "AUX_CTMANA", "AUX_CTMCH4")
        ]
        made.append(entry("OPER", "AUX_CTMFCT", day, day + (rng.randint(1, 3) if rng else 5) * DAY, day))
        start = day + (rng.randrange(22) if rng else 11) * HOUR
        made += [
            entry("OFFL", type_, start, start + 2 * HOUR, start) for type_ in ("L1B_IR_UVN", "L1B_IR_SIR")
        ]
    return [it for it in made if not rng or rng.random() >= loss]


def incomplete_runs(entries, first, days):
    runs = (first + number * 12 * HOUR for number in range(2 * days))
    return [run for run in runs if any(it not in entries for it in offline_of(run))]


def register(server, entries, **query):
    response = server.api.post("/products", json=entries, params=query)
    assert response.status_code == 200, response.text
    return response.json()


def activate_tables(server):
    tables = [entry("OPER", type_, year(1900), None, year(1900)) for type_ in TABLES]
    register(server, tables, activate=True, reason="All tables")


def act(server, route, **body):
    response = server.api.post(route, json={"reason": "To see what it does", **body})
    assert response.is_success, response.text
    return response.json()


def resolve_all(server, processor, mode, granules, **more):
    asked = [{"start": start.isoformat(), "stop": stop.isoformat()} for start, stop in granules]
    response = server.api.post(
        "/resolve", json={"processor": processor, "mode": mode, "granules": asked, **more}
    )
    return response.raise_for_status().json()["resolutions"]


def now_of(server):
    return server.get("/baselines/active", mode="NRTI")["as_of"]
