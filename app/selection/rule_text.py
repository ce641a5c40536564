"""Parse rules in prosEO's notation, and in the extensions of it that `Rule.text` writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

from auxstage.errors import QueryError
from auxstage.selection.policies import policy_named
from auxstage.selection.rules import Alternative, Rule
from auxstage.selection.times import parse_duration

if TYPE_CHECKING:
    from lark import Lark, Token

MAX_LENGTH = 4000
"""Characters. It bounds the work that one query can ask for, and the memory of the cache."""
NAME = r"[A-Za-z0-9_][A-Za-z0-9_-]*"

_GRAMMAR = rf"""
    start: rule (";" rule)* ";"?
    rule: subject call alternative* need
    alternative: _OR [subject] call
    subject: _FOR types filters _SELECT
    types: TYPE ("|" TYPE)*
    filters: ("/" filter ("," filter)*)?
    filter: KEY ":" VALUE
    call: POLICY ("(" margin "," margin ")")?
    margin: NUMBER [UNIT]
    need: [_MAXAGE "(" margin ")"] [_MINCOVER "(" NUMBER ")"] [MANDATORY | OPTIONAL]

    _FOR.2: /for\b/i
    _SELECT: /select\b/i
    _OR: /or\b/i
    _MAXAGE: /maxage\b/i
    _MINCOVER: /mincover\b/i
    MANDATORY: /mandatory\b/i
    OPTIONAL: /optional\b/i
    TYPE: /{NAME}/
    KEY: /{NAME}/
    VALUE: /[A-Za-z0-9_.+-]+/
    POLICY: /\w+/
    NUMBER: /[-+]?[0-9]+(\.[0-9]+)?/
    UNIT: /[A-Za-z]+/
    %ignore /[\s\ufeff]+/
"""
_UNITS = ("d", "h", "m", "s", "ms")
_WORDS = {
    "TYPE": "a type",
    "KEY": "a filter such as fileClass:OFFL",
    "VALUE": "the filter's value",
    "POLICY": "a policy",
    "NUMBER": "a number",
    "UNIT": "a unit",
    "$END": "the end",
}
_EXAMPLE = "FOR AUX_CTMFCT SELECT LatestValCover(30 m, 0) OR LatestValidity OPTIONAL"


@lru_cache(maxsize=1024)
def parse_rules(text: str) -> tuple[Rule, ...]:
    """Parse rules that semicolons separate, or raise `QueryError`. Types and classes stay as written."""
    if len(text) > MAX_LENGTH:
        raise QueryError(
            f"The rule text has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Split it."
        )
    return tuple(_rule(*rule.children) for rule in _tree(text).children)


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr")


def _tree(text: str) -> Any:
    """Parse the text into lark's tree. A syntax error says where it is and what was expected."""
    from lark import UnexpectedCharacters, UnexpectedToken

    try:
        return _parser().parse(text)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        rest = [] if at_end else text[error.pos_in_stream :].split()
        found = f"{_position(error.line, error.column)}: found {rest[0][:30]!r}" if rest else "The rule ends"
        stopped: Any = error.interactive_parser
        expected = " or ".join(sorted(map(_word, stopped.accepts())))
        raise QueryError(f"{found} where {expected} should be. A rule reads: {_EXAMPLE}") from None


def _word(terminal: str) -> str:
    """Return how an error message names a terminal of the grammar."""
    if terminal in _WORDS:
        return _WORDS[terminal]
    pattern = _parser().get_terminal(terminal).pattern
    return repr(pattern.value) if pattern.type == "str" else terminal.lstrip("_")


def _position(line: int | None, column: int | None) -> str:
    return f"Column {column} of the rule" if line == 1 else f"Line {line}, column {column} of the rule"


@contextmanager
def _at(token: "Token") -> Iterator[None]:
    """Put the token's position in front of any `QueryError` that the block raises."""
    try:
        yield
    except QueryError as error:
        raise QueryError(f"{_position(token.line, token.column)}: {error}") from None


def _rule(subject: Any, call: Any, *rest: Any) -> Rule:
    *others, need = rest
    alternatives = [_alternative(subject, call)]
    for other_subject, other_call in (other.children for other in others):
        subject = other_subject or subject
        alternatives.append(_alternative(subject, other_call))
    age, percentage, keyword = need.children
    return Rule(
        alternatives=tuple(alternatives),
        mandatory=keyword is None or keyword.type == "MANDATORY",
        min_cover=0 if percentage is None else _percentage(percentage),
        max_age=None if age is None else _age(*age.children),
    )


def _alternative(subject: Any, call: Any) -> Alternative:
    types, listed = subject.children
    filters: dict[str, str] = {}
    for key, value in (each.children for each in listed.children):
        name = "fileClass" if key.lower() == "fileclass" else str(key)
        with _at(key):
            if name in filters:
                raise QueryError(f"{name} is given twice. Keep one, or add an alternative with OR FOR.")
        filters[name] = str(value)

    name_token, *margins = call.children
    with _at(name_token):
        policy = policy_named(str(name_token))
        if policy.takes_margins and not margins:
            raise QueryError(f"{policy.name} needs two margins. Write {policy.name}(0, 0) for none.")
        if margins and not policy.takes_margins:
            raise QueryError(f"{policy.name} takes no margins. Remove the brackets.")
    t0, t1 = [_margin(*margin.children) for margin in margins] or [timedelta(0)] * 2
    return Alternative(
        types=tuple(map(str, types.children)),
        policy=policy,
        t0=t0,
        t1=t1,
        file_class=filters.pop("fileClass", None),
        other_filters=tuple(filters.items()),
    )


def _margin(number: "Token", unit: "Token | None") -> timedelta:
    with _at(unit or number):
        if unit and unit.lower() not in _UNITS:
            raise QueryError(f"Unknown unit {str(unit)!r}. Use one of {', '.join(_UNITS)}.")
        # prosEO has no negative margins. They come from task tables, where a bare number is seconds.
        if not unit and number.startswith("-"):
            raise QueryError(f"A negative margin needs a unit. Write {number} s or {number} d.")
        return parse_duration(f"{number} {unit or 'd'}")


def _age(number: "Token", unit: "Token | None") -> timedelta:
    with _at(number):
        if number.startswith("-"):
            raise QueryError("MAXAGE is negative. Give a length of time, such as 3 d.")
    return _margin(number, unit)


def _percentage(number: "Token") -> int:
    with _at(number):
        if not number.isdigit() or int(number) > 100:
            raise QueryError(f"MINCOVER({number}) is no percentage. Give a whole number from 0 to 100.")
    return int(number)
