"""Preview a change by making it and rolling it back, so that the preview cannot differ from the change.

What a change does is read from the audit entries that it writes. So the preview, its digest, the answer and
the audit trail all name the same files.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field

from auxstage.catalog import audit, named_files
from auxstage.catalog.database import Catalog, Transaction
from auxstage.catalog.named_files import NamedFile
from auxstage.catalog.previews import UNCONDITIONAL, Seen, digest_of
from auxstage.errors import QueryError


@dataclass(frozen=True)
class Effect:
    """What a change has done, or in a dry run would do."""

    files: list[NamedFile] = field(default_factory=list)
    """Those of its own audit entry."""
    in_campaigns: dict[str, list[NamedFile]] = field(default_factory=dict)
    """By campaign, the files that leave or enter its baseline as a consequence."""
    entry: int | None = None
    """The number of its own audit entry. A dry run has none."""
    digest: str = ""


class PendingChange:
    """One request to make a change, on the condition that it is as `seen`, or to preview it."""

    def __init__(self, seen: Seen = UNCONDITIONAL, *, dry_run: bool = False) -> None:
        self.seen, self.dry_run = seen, dry_run
        self.effect = Effect()
        """Known once `write` has ended."""
        self.warnings: list[str] = []
        """What its preview warns of. They count for the digest."""
        self._facts: list[object] = []

    def depends_on(self, *facts: object) -> None:
        """Have the digest cover more than the files and the warnings: whatever else the preview shows."""
        self._facts += facts

    @contextmanager
    def write(self, catalog: Catalog, action: str) -> Iterator[Transaction]:
        """Open the change's write, which must record an audit entry with this action.

        It is rolled back if this is a dry run, or with `MovedError` if it has not done what was seen.
        """
        try:
            with catalog.dry_run() if self.dry_run else catalog.write() as tx:
                yield tx
                self.effect = self._effect_of(tx, action)
                self.seen.check(self.effect.digest)
        except QueryError as error:
            # A field that is at fault, such as a name that is taken, is no news about the preview.
            with nullcontext() if error.field else self.seen.still_possible():
                raise

    def _effect_of(self, tx: Transaction, action: str) -> Effect:
        written = [(entry, audit.files_of(tx, entry)) for entry in audit.written_by(tx)]
        own, files = next((entry, files) for entry, files in written if entry.action == action)
        in_campaigns: dict[str, list[NamedFile]] = {}
        for entry, its_files in written:
            if entry.action.startswith("campaign.baseline.") and its_files:
                in_campaigns.setdefault(entry.details["campaign"], []).extend(its_files)
        # Not their subjects, since a new baseline's number may be another next time.
        done = [(entry.action, named_files.facts_of(its_files)) for entry, its_files in written]
        digest = digest_of(done, list(in_campaigns), self.warnings, self._facts)
        return Effect(files, in_campaigns, None if self.dry_run else own.number, digest)
