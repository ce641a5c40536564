"""Give a mirror the decisions that are noted here, and take in those of a source."""

from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote

from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, ValidationError

from auxstage.catalog import decisions, notes
from auxstage.catalog.database import Transaction
from auxstage.catalog.decisions import Act, Decision, How, Kind, State, Subject
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.pull.decisions.members import remove_table
from auxstage.pull.offers import EntryError, SourceError, key_of
from auxstage.pull.source_client import SourceClient
from auxstage.pull.sources import PullSource
from auxstage.selection.times import parse_time

CURSOR_HEADER = "Auxstage-Decisions"
"""On a page of products: the cursor of the last decision, so that a mirror asks only if there is news."""

PAGE = 500
_START = "0"
_MAX_PAGES = 2000

_Word = Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f]*$")]
_Text = Annotated[str, AfterValidator(lambda text: text[:2000].replace("\0", ""))]
_Time = Annotated[AwareDatetime, AfterValidator(lambda time: parse_time(time.isoformat()))]


class DecisionActDocument(BaseModel):
    """Who made or undid a decision, at the site where that happened, and why."""

    actor: _Text
    reason: _Text


class DecisionDocument(BaseModel):
    """A withdrawal, a pin, the removal of a table, or a lost run."""

    id: _Word
    kind: Kind
    mission: _Word
    type: _Word
    file_class: _Word
    start: _Time
    generated_at: _Time
    names: Annotated[tuple[_Word, ...], Field(min_length=1)]
    checksums: tuple[_Word, ...]
    mode: _Word
    how: How | None
    made: DecisionActDocument
    undone: DecisionActDocument | None


class DecisionPage(BaseModel):
    """Decisions in the order of their last change."""

    value: list[DecisionDocument]
    cursor: _Word
    """The `$skiptoken` that gives what follows, now or later."""
    more: bool


def last_cursor(tx: Transaction) -> str:
    """Return the cursor that a mirror has once it has read all."""
    last = decisions.last_passed_on(tx)
    return _cursor(last) if last else _START


def page_after(tx: Transaction, cursor: str) -> DecisionPage:
    """Return the decisions behind a cursor. One whose decision has changed or is lost leads to the start."""
    number = cursor.partition(".")[0][:18]
    found = decisions.passed_on(tx, int(number) if number.isascii() and number.isdigit() else 0, PAGE + 2)
    if found and _cursor(found[0]) == cursor:
        found = found[1:]
    else:
        found, cursor = decisions.passed_on(tx, 0, PAGE + 1), _START
    page = found[:PAGE]
    return DecisionPage(
        value=list(map(_document, page)), cursor=_cursor(page[-1]) if page else cursor, more=len(found) > PAGE
    )


def _cursor(decision: Decision) -> str:
    return f"{decision.number}.{key_of(decision.id, decision.state.value)[:16]}"


def _document(decision: Decision) -> DecisionDocument:
    acts = {"made": decision.made._asdict(), "undone": decision.undone and decision.undone._asdict()}
    return DecisionDocument.model_validate({"id": decision.id, **vars(decision.subject), **acts})


class FeedReader:
    """Takes in the decisions of one source, during one poll."""

    def __init__(self, deployment: Deployment, name: str, source: PullSource, client: SourceClient) -> None:
        self._deployment, self._name, self._source, self._client = deployment, name, source, client
        self._note = f"decisions of {name}"
        self._settings_key = key_of(source.address, sorted(source.followed), self._renamed)
        self.error: SourceError | None = None
        """Why they could not be read. The files are fetched all the same."""

    @property
    def _renamed(self) -> dict[str, str]:
        return self._source.model_dump(include={"mission", "type", "file_class"}, exclude_none=True)

    def catch_up(self, latest: str) -> bool:
        """Read the decisions, unless `latest` is the cursor that was reached. Return whether it has read."""
        with self._deployment.catalog.read() as tx:
            settings_key, cursor = notes.read(tx, self._note) or (None, _START)
        cursor = cursor if settings_key == self._settings_key else _START
        if cursor == latest or self.error or not self._source.followed:
            return False
        try:
            self._read_from(cursor)
        except SourceError as error:
            self.error = SourceError(f"Its decisions cannot be read: {error}", error.retry_after)
        return True

    def _read_from(self, cursor: str) -> None:
        news: list[DecisionDocument] = []
        for _ in range(_MAX_PAGES):
            page = _parse(
                self._client.document(f"{self._source.address}/Decisions?$skiptoken={quote(cursor)}")
            )
            news += (it for it in page.value if it.kind in self._source.followed)
            cursor = page.cursor
            if not page.more:
                break
        else:
            raise EntryError(f"They fill more than {_MAX_PAGES} pages.")
        # The last word on each. All come in one write, as one command may have made several.
        latest = list({document.id: document for document in news}.values())
        with self._deployment.catalog.write() as tx:
            for start in range(0, len(latest), PAGE):
                known = decisions.by_id(tx, (document.id for document in latest[start : start + PAGE]))
                for document in latest[start : start + PAGE]:
                    self._take_in(tx, document, known.get(document.id))
            notes.save(tx, self._note, [self._settings_key, cursor])

    def _take_in(self, tx: Transaction, document: DecisionDocument, known: Decision | None) -> None:
        if known and (known.undone or not document.undone):
            return
        if not known:
            subject = Subject(**document.model_dump(exclude={"id", "made", "undone"}))
            renamed = {key: value for key, value in self._renamed.items() if getattr(subject, key)}
            made = Act(document.made.actor, document.made.reason, self._name)
            subject = replace(subject, **renamed)  # type: ignore[arg-type]
            known = Decision(id=document.id, subject=subject, made=made, state=State.IDLE, noted_at=tx.at)
        if document.undone:
            has_effect = known.state is not State.IDLE and document.kind is not Kind.REMOVAL
            undone = Act(document.undone.actor, document.undone.reason, self._name)
            decisions.put_last(
                tx, known, undone=undone, state=State.UNDOING_DUE if has_effect else State.UNDONE
            )
        elif document.kind is Kind.REMOVAL:
            # At once, or it could overtake the activation of a successor that this poll is about to find.
            state = remove_table(tx, self._deployment.packs.at(tx), known, self._source)
            decisions.put_last(tx, known, state=state)
        else:
            decisions.put_last(tx, known, state=State.DUE)


def _parse(document: Any) -> DecisionPage:
    """Read a page. Decisions of kinds that a later release has added are left out."""
    try:
        known = [it for it in document["value"] if it["kind"] in list(Kind)]
        return DecisionPage.model_validate({**document, "value": known})
    except (ValidationError, QueryError, LookupError, TypeError, OverflowError):
        raise EntryError(
            "The answer is no list of decisions. Check what lies between the two sites."
        ) from None
