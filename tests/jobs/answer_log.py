"""A log of every answer that a test's jobs got, and the recall that follows from it by brute force."""

from datetime import timedelta

from auxstage.selection.times import format_time

KEY = ("job", "processor", "mode", "start", "stop")


class AnswerLog:
    def __init__(self, server):
        self.server, self.entries = server, []

    def ask(self, job, start, processor="NO2", mode="NRTI", length=timedelta(hours=1), **more):
        granule = {"start": format_time(start), "stop": format_time(start + length)}
        answer = self.server.get("/resolve", job=job, processor=processor, mode=mode, **granule, **more)
        return self.add(job, answer, **more)

    def add(self, job, answer, **asked):
        files = [
            {**file, "product": product["name"], "product_id": product["id"], "type": product["type"]}
            for wanted in answer["inputs"]
            for product in wanted["products"]
            for file in product["files"]
        ]
        is_real = not ("as_of" in asked or "with" in asked or answer["status"] == "blocked")
        facts = {"job": job, "files": files, "is_real": is_real, "campaign": asked.get("campaign")}
        self.entries.append(answer | facts)
        return self.entries[-1]

    def recall(self, is_bad, among=lambda entry: True):
        """Return the rows for the files that `is_bad`, in the form of `brief`."""
        rows = {}
        for position, entry in enumerate(self.entries):
            if among(entry) and (bad := {(f["name"], f["sha256"]) for f in entry["files"] if is_bad(f)}):
                key = tuple(entry[name] for name in KEY)
                later = [e for e in self.entries[position:] if all(e[n] == entry[n] for n in KEY[1:])]
                latest = [e for e in later if e["job"] == entry["job"]][-1]
                without = [e for e in later if not any(map(is_bad, e["files"]))]
                redone = [e["job"] for e in without if e["is_real"] and e["campaign"] == entry["campaign"]]
                rows[key] = (
                    bad | rows.get(key, [set()])[0],
                    latest["status"] if latest in without else None,
                    redone[-1] if redone and redone[-1] != entry["job"] else None,
                )
        return list(rows.items())


def brief(jobs):
    """Return each row's key, with its contents, the status when resolved again, and who has redone it."""
    assert all(row["resolved_again"] is (row["resolved_again_at"] is not None) for row in jobs)
    return [
        (
            tuple(row[name] for name in KEY),
            (
                {(f["name"], f["sha256"]) for f in row["files"]},
                row["resolved_again_status"],
                row["redone_by"],
            ),
        )
        for row in jobs
    ]


def recalled(server, **query):
    found = server.get("/recall", **query)
    assert (found["count"], found["next"]) == (len(found["jobs"]), None)
    return brief(found["jobs"])


def jobs_in(rows):
    return [key[0] for key, _ in rows]
