"""Carry out a script: each event goes to a real service through REST, and into the ledger."""

import hashlib
from collections import Counter

from tests.month import events, footprint, providers
from tests.month.answers import Answers
from tests.month.clock import Clock
from tests.month.ledger import Ledger
from tests.month.script import script
from tests.polling import eventually
from tests.reference import HOUR, iso
from tests.serving import Server


def operate(folder, scale, seed, on_day=lambda operations: None):
    clock, timed = Clock(folder / "clock"), script(scale, seed)
    clock.set(timed[0][0] - HOUR)
    server = Server(
        folder / "data",
        clock.program(),
        MET_LEVELS=",".join(map(str, events.LEVELS)),
        REGRID="AUX_NISE__=O8",
        KEEP_RAW=f"{scale.keep_raw // HOUR}h",
        KEEP_CORRECTED=f"{scale.keep_corrected // HOUR}h",
        # The script starts each pass, so that the ledger knows when it was.
        RETENTION_EVERY="0",
    )
    operations = Operations(server, scale)
    with server:
        for now, event in timed:
            # Deliveries that follow each other are processed at once, in any order.
            if not isinstance(event, events.Grib | events.Send):
                operations.await_deliveries()
            clock.set(now)
            operations.carry_out(now, event)
            if event == events.Inspect():
                on_day(operations)
        operations.answers.replay()
        operations.fetch_again()
        operations.faults += footprint.growth(operations.days)
    if scale.replays_after_restart:
        with server:
            operations.answers.replay()
    return operations


class Operations:
    def __init__(self, server, scale):
        self._server, self._scale, self._ledger = server, scale, Ledger()
        self.answers = Answers(server, self._ledger)
        self.fates, self.downloads, self.days, self.faults = Counter(), Counter(), [], []
        self._sent, self._under_way, self._raw, self._blocked = set(), {}, {}, []
        self._ids = {}

    def carry_out(self, now, event):
        ledger = self._ledger
        match event:
            case events.Grib():
                self._forecast(now, event)
            case events.Send(items, activate):
                name, content, checksums = providers.whole(event)
                query = {"activate": True, "reason": "As delivered"} if activate else {}
                if delivery := self._deliver(
                    name, content, "rejected" if event.is_all_nan else "done", **query
                ):
                    self._ids[event] = delivery
                    ledger.add(event, checksums)
                    if activate:
                        ledger.activate(now, items)
            case events.Register(items):
                checksums = {it.name: hashlib.sha256(it.name.encode()).hexdigest() for it in items}
                listed = [{"name": n, "url": f"file:///l1b/{n}", "sha256": s} for n, s in checksums.items()]
                self._call("POST", "/products", json=listed)
                ledger.add(event, checksums)
            case events.WithdrawDelivery(sent) | events.ReinstateDelivery(sent):
                is_withdrawn = isinstance(event, events.WithdrawDelivery)
                self._act(f"/deliveries/{self._ids[sent]}/{'withdraw' if is_withdrawn else 'reinstate'}")
                ledger.set_withdrawn(now, sent, is_withdrawn)
            case events.Withdraw(product):
                self._act(f"/products/{product.name}/withdraw")
                ledger.withdraw(product)
            case events.Reinstate(product):
                self._act(f"/products/{product.name}/reinstate")
                ledger.reinstate(product)
            case events.Schedule(table, effective):
                self._act("/baselines/activate", products=[table.name], at=iso(effective))
                ledger.activate(effective, [table])
            case events.RollBack():
                self._act("/baselines/rollback")
                ledger.roll_back(now)
            case events.DeclareLost(run):
                self._act("/lost-runs", analysis=iso(run))
                ledger.lost.add(run)
            case events.DeclareFound(run):
                self._call("DELETE", f"/lost-runs/{iso(run)}", params={"reason": "Resent"})
                ledger.lost.remove(run)
            case events.Retain():
                self._call("POST", "/retention")
                ledger.retain(now)
            case events.Ask(questions):
                self._ask(now, questions)
            case events.AskAgain() if self._blocked:
                questions, self._blocked = self._blocked, []
                self._ask(now, questions)
            case events.Inspect():
                # What a monitor asks could leak as well.
                self._server.api.get(f"{self._server.url}/metrics").raise_for_status()
                named = self.answers.last_named
                self.faults += footprint.faults(self._server, now, self._scale, ledger, self._raw, named)
                self.days.append(footprint.measure(self._server, self._raw))

    def await_deliveries(self):
        for delivery, fate in self._under_way.items():
            ended = self._ended(delivery)
            self.fates[ended["state"]] += 1
            if ended["state"] != fate:
                self.faults.append(f"{ended['filename']} is {ended['state']}, not {fate}: {ended['reason']}")
        self._under_way.clear()

    def fetch_again(self):
        """A file that a replay names is there, or has expired. Only forecasts and withdrawn files do."""
        for checksum, name in self.answers.last_named:
            status = self._server.api.head(f"/files/{checksum}/{name}").status_code
            self.downloads[status] += 1
            may_expire = "_AUX_MET_" in name or checksum in self._ledger.withdrawn_checksums()
            if status != 200 and (status != 410 or not may_expire):
                self.faults.append(f"at the end, {name} gives {status}")

    def _ask(self, now, questions):
        blocked = self.answers.ask(now, questions)
        # After four days an operator gives up.
        self._blocked += [it for it in blocked if it[1] != "NRTI" and now - it[2] < 96 * HOUR]

    def _forecast(self, now, file):
        name, content, values = providers.grib(file)
        if delivery := self._deliver(name, content, "rejected" if file.is_cut_short or file.flaw else "done"):
            self._raw[delivery], self._ids[file] = now, delivery
            self._ledger.forecast(now, file, values)

    def _deliver(self, name, content, fate="done", **query):
        """The delivery's id, if it should be taken."""
        checksum = hashlib.sha256(content).digest()
        fate = "duplicate" if checksum in self._sent else fate
        self._sent.add(checksum)
        delivery = self._call("POST", "/deliveries", params={"filename": name, **query}, content=content)[
            "id"
        ]
        self._under_way[delivery] = fate
        return delivery if fate == "done" else None

    def _ended(self, delivery):
        def ended():
            found = self._server.get(f"/deliveries/{delivery}")
            return found["ended_at"] and found

        return eventually(ended, seconds=400)

    def _act(self, path, **body):
        self._call("POST", path, json={"reason": "As the script has it", **body})

    def _call(self, method, path, **options):
        response = self._server.api.request(method, path, **options)
        assert response.is_success, response.text
        return response.json()
