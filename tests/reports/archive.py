"""Three weeks of registered inputs for NO2 and CO, with one forecast run and three days of TM5 missing."""

from datetime import UTC, datetime, timedelta

from auxstage.missions.packs import load_missions
from tests.inputs import name_of

FIRST_DAY = datetime(2021, 3, 1, tzinfo=UTC)
LOST_RUN = FIRST_DAY + timedelta(days=15)


def _name(type_, file_class, start, stop, generated):
    start, stop, generated = (
        f"{FIRST_DAY + timedelta(hours=n):%Y%m%dT%H%M%S}" for n in (start, stop, generated)
    )
    return name_of(type_, generated, file_class, f"{start}_{stop}")


def _dynamic_names():
    yield _name("AUX_CTM_CO", "OPER", -2400, 2400, 0)
    yield _name("AUX_CTMCH4", "OPER", -2400, 2400, 0)
    for day in range(21):
        hour = 24 * day
        for run in (hour, hour + 12):
            if FIRST_DAY + timedelta(hours=run) != LOST_RUN:
                yield from (
                    _name(f"AUX_MET_{it}", "OFFL", run + 3, run + 12, run) for it in ("2D", "TP", "QP")
                )
        yield from (_name(f"L1B_IR_{it}", "RPRO", hour + 11, hour + 13, hour + 15) for it in ("UVN", "SIR"))
        yield _name("AUX_NISE__", "OPER", hour, hour + 24, hour + 24)
        if day not in (5, 6, 7):
            yield _name("AUX_CTMANA", "OPER", hour, hour + 24, hour + 24)


def fill(server):
    """Register them, with active tables. The tables have no size."""
    mission = load_missions().named("S5P")
    rule_sets = (
        mission.rule_set(processor, "RPRO", version)
        for processor in ("NO2", "CO")
        for version in (None, "1.3.2")
    )
    tables = sorted({name_of(it.type) for rules in rule_sets for it in rules.inputs if not it.rule})
    entries = [{"name": name} for name in tables]
    entries += [{"name": name, "size": 1000 + number} for number, name in enumerate(_dynamic_names())]
    body = [entry | {"url": f"file:///archive/{entry['name']}"} for entry in entries]
    server.api.post("/products", json=body, params={"activate": True, "reason": "All"}).raise_for_status()
