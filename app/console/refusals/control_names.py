"""Reword the service's messages for the console: they name its controls, in place of flags and commands.

Messages are written for the command line and the API, and the catalog keeps them as they were written. So
they are reworded when they are shown: here for the templates, and by the same table in `static/messages.js`.
"""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from fastapi import APIRouter, Response


class Piece(NamedTuple):
    """A part of a reworded message, with the page that it links to, if any."""

    text: str
    link: str | None = None


class _Rule(NamedTuple):
    """A phrase and what replaces it. `$1` stands for a group, and the words in brackets become the link.

    Python and JavaScript must both be able to read the pattern.
    """

    pattern: str
    words: str
    link: str | None = None


_ID = r"([\w-]+)"
_NAME = r"([\w.-]+)"

# Each command that has a control, and what to call that in a sentence.
_COMMANDS = (
    _Rule(f"deliveries withdraw {_ID}", "“Withdraw” on [that delivery's page]", "/deliveries/$1"),
    _Rule(f"deliveries reinstate {_ID}", "“Reinstate” on [that delivery's page]", "/deliveries/$1"),
    _Rule("deliveries reinstate", "“Reinstate” on that delivery's page"),
    _Rule("deliveries list", "the page [Deliveries]", "/deliveries"),
    _Rule(f"reinstate {_NAME}", "“Reinstate” on [the product's page]", "/products/$1"),
    _Rule("products", "the page [Products]", "/products"),
    _Rule(f"baseline activate {_NAME}", "“Activate” on [the product's page]", "/products/$1"),
    _Rule("baseline activate", "“Activate” on its page, which [Baselines] lists", "/baselines"),
    _Rule(f"baseline remove {_NAME}", "“Retire” or “Unpin” on [its page]", "/products/$1"),
    _Rule(f"baseline cancel {_ID}", "“Cancel this baseline” on [its page]", "/baselines/$1"),
    _Rule("baseline cancel", "“Cancel this baseline” on its page"),
    _Rule("baseline rollback", "“Roll back” on the page [Baselines]", "/baselines"),
    _Rule("baseline (?:list|show)", "the page [Baselines]", "/baselines"),
    _Rule("campaign advance", "“Advance” on the campaign's page"),
    _Rule("campaign show", "a campaign's page"),
    _Rule("campaign create", "the form on the page [Campaigns]", "/campaigns"),
    _Rule("campaign list", "the page [Campaigns]", "/campaigns"),
    _Rule("lost(?: list)?", "the page [Lost runs]", "/lost-runs"),
    _Rule("token (?:list|create)", "the page [Tokens]", "/tokens"),
    _Rule(f"approvals approve {_ID}", "“Approve” on [the request's page]", "/approvals/$1"),
    _Rule("approvals list", "the page [Approvals]", "/approvals"),
    _Rule("sources list", "the page [Sources]", "/sources"),
)

_PHRASES = (
    # What a delivery can be given, when it is uploaded or retried.
    _Rule("with --mission and --type", "in the fields “Mission” and “Type”"),
    _Rule("with --validity-start and --validity-stop", "with “Valid from” and “Valid until” filled in"),
    _Rule("validity_start: ", "“Valid from”: "),
    _Rule("validity_stop: ", "“Valid until”: "),
    _Rule("with --type", "in the field “Type”"),
    _Rule("with --mission", "in the field “Mission”"),
    _Rule("add --grid N640, or in the service set", "set"),
    _Rule(r" \(`auxstage register --force --reason`\)", ""),
    # What a question can be given.
    _Rule(r"ask with origin=(\S+) \(`--origin`\)", "put $1 in “Stand-in origin” on the page Resolve"),
    _Rule("as_of is in the future", "That moment is in the future"),
    _Rule("Give a later as_of", "Give a later time in “As known at”"),
    _Rule("with an earlier as_of", "with an earlier time in “As known at”"),
    _Rule("again, without as_of", "again, with “As known at” left empty"),
    _Rule(r"\bstop \((\S+)\) is before start \((\S+)\)", "The end, $1, is before the start, $2"),
    _Rule("Give start and stop", "Fill in “Sensed from” and “Sensed until”"),
    _Rule("Give one, as in granule=100m", "Give one in “In granules of”, such as 100m"),
    _Rule("Give limit and follow `next`, or give format=csv", "Download it as CSV"),
    _Rule("Ask for a shorter time, or page through /products", "Ask for a shorter time"),
    _Rule(r"/api/v1/products\?state=withdrawn", "[the withdrawn products]", "/products?state=withdrawn"),
    _Rule(r"Give one, or add \?dry_run=true", "Give one"),
    _Rule(r" For a dry run, add \?dry_run=true\.", ""),
    _Rule(r"The (?:key|parameter) reason is missing", "Give a reason"),
    _Rule(
        "[Gg]ive the number of (?:a baseline|the baseline to go back to)",
        "open a baseline in the history, and use “Roll back to here”",
    ),
    _Rule("/api/v1/deliveries lists", "the page [Deliveries] lists", "/deliveries"),
    _Rule("/api/v1/audit lists", "the page [Audit trail] lists", "/audit"),
    _Rule(r"/api/v1/products/([\w-]+) lists", "[its page] lists", "/products/$1"),
    _Rule("Give one of product, delivery, baseline and switch", "Give a product or a delivery, but not both"),
    _Rule("granule must be from", "A granule must last from"),
    _Rule("force needs a reason", "Forcing needs a reason"),
    # What the API's validation says of a text.
    _Rule(
        re.escape("String should match pattern '^[0-9a-fA-F]{64}$'"),
        "Give all 64 characters of the SHA-256, which are digits and the letters a to f",
    ),
    _Rule(
        re.escape(r"String should match pattern '^\w[\w.@+ -]{0,63}$'"),
        "Begin with a letter or digit, and use only those, spaces and the signs _ . @ + and -",
    ),
    _Rule("Input should be a valid integer, unable to parse string as an integer", "Give a whole number"),
    _Rule(r"Once /readyz answers 200, look", "Once the service is back, look"),
)


def _rules() -> Iterator[_Rule]:
    for command, words, link in _COMMANDS:
        yield _Rule(f"[Rr]un `auxstage {command}`", f"use {words}", link)
        yield _Rule(f"`auxstage {command}`", words, link)
    yield from _PHRASES


_RULES = tuple(_rules())
_PATTERNS = tuple(re.compile(rule.pattern, re.ASCII) for rule in _RULES)
_ANY = re.compile("|".join(rule.pattern for rule in _RULES), re.ASCII)

router = APIRouter()


@router.get("/static/control_names.js")
async def table_for_scripts() -> Response:
    """Return the rules as a JavaScript module."""
    return Response(f"export default {json.dumps(_RULES)};\n", media_type="text/javascript")


def in_console_words(message: str) -> list[Piece]:
    """Return a message in pieces, with the console's controls in place of flags and commands."""
    pieces, position = [], 0
    for found in _ANY.finditer(message):
        before, position = message[position : found.start()], found.end()
        starts_sentence = found.start() == 0 or before.endswith(". ")
        pieces += [Piece(before), *_replacement(message, found.start(), starts_sentence)]
    return [piece for piece in (*pieces, Piece(message[position:])) if piece.text]


def _replacement(message: str, start: int, starts_sentence: bool) -> list[Piece]:
    """Return the words of the first rule that matches at `start`."""
    tried = ((rule, pattern.match(message, start)) for rule, pattern in zip(_RULES, _PATTERNS, strict=True))
    rule, groups = next((rule, match.groups()) for rule, match in tried if match)

    def filled(text: str) -> str:
        return re.sub(r"\$(\d)", lambda it: str(groups[int(it[1]) - 1]), text)

    words = re.sub(r"^\[?.", lambda it: it[0].upper(), rule.words) if starts_sentence else rule.words
    link = rule.link and filled(rule.link)
    parts = re.split(r"[\[\]]", words)
    return [Piece(filled(part), link if index == 1 else None) for index, part in enumerate(parts)]
