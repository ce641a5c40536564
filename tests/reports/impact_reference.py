"""Check an impact report against brute force: every granule resolved as of every moment in between."""

from datetime import datetime, timedelta

from auxstage.campaigns.view import view_of
from auxstage.selection.resolution import Resolver
from auxstage.selection.windows import Window
from tests.reports.schedules import S5P

ORDER = ["ready", "degraded", "blocked"]
PAST, FUTURE = (datetime.fromisoformat(f"{year}-01-01T00:00Z") for year in ("0001", "9999"))


def ends(item, first="start", last="stop"):
    return tuple(
        datetime.fromisoformat(item[key]) if item[key] else open_end
        for key, open_end in ((first, PAST), (last, FUTURE))
    )


def meets(item, start, stop):
    lo, hi = ends(item)
    return lo <= stop and start <= hi


def is_in_force(file, moment):
    since, until = ends(file, "in_force_from", "in_force_until")
    return since <= moment < until


def key(file):
    return file["name"], file["sha256"] or file["url"]


def answers(deployment, question, granules, moment, campaign=None, version=None):
    """Return the status and the files of each granule."""
    with deployment.catalog.read(moment) as tx:
        view = view_of(deployment, tx, None, campaign)
        resolver = Resolver(view.rule_set(*question, version), view.snapshot(question[1]))
        return [
            (it.status, {(f.name, f.sha256 or f.url) for i in it.inputs for p in i.products for f in p.files})
            for it in (resolver.resolve(Window.around(*granule)) for granule in granules)
        ]


def check(deployment, report, question, moments, starts, **view):
    """Assert that a report from the first moment to the last is right. Return how many granules changed.

    `starts` are evenly spaced, and off the products' edges. Each is tried as an instant and as a granule.
    """
    periods = [it for it in report["periods"] if (it["processor"], it["mode"]) == question]
    length, spacing = S5P.granules[question[1]], starts[1] - starts[0]
    granules = [(start, start + each) for each in (timedelta(0), length) for start in starts]
    by_moment = [answers(deployment, question, granules, moment, **view) for moment in moments]
    changed, given = [], {}
    for granule, series in zip(granules, zip(*by_moment, strict=True), strict=True):
        statuses, files = zip(*series, strict=True)
        moving = set.union(*files) - set.intersection(*files)
        meeting = [period for period in periods if meets(period, *granule)]
        listed = [file for period in meeting for file in period["files"] if meets(file, *granule)]
        for moment, now in zip(moments, files, strict=True):
            for file in now & moving:
                assert any(key(it) == file and is_in_force(it, moment) for it in listed), (
                    granule,
                    moment,
                    file,
                )
                given.setdefault(file, set()).add(moment)
        if moving:
            changed.append(granule[0])
        if moving and granule[0] == granule[1]:
            (period,) = meeting
            expected = statuses[0], statuses[-1], max(statuses, key=ORDER.index)
            assert (period["before"], period["after"], period["worst"]) == expected, (question, granule)
    # Nothing is listed far from a granule that changes, and no file for a moment when none got it.
    for start in (start for start in starts if any(meets(period, start, start) for period in periods)):
        assert any(abs(start - near) <= 2 * length + spacing for near in changed), (question, start)
    for file in (file for period in periods for file in period["files"]):
        lo, hi = ends(file)
        if starts[0] < lo and hi < starts[-1] and hi - lo > 2 * length + spacing:
            claimed = {moment for moment in moments if is_in_force(file, moment)}
            assert set() < claimed <= given.get(key(file), set()), (question, file["name"], claimed)
    return len(changed)
