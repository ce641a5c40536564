"""Parse OData's `$filter` into a condition. Only its values are passed on, never its text."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any

from auxstage.auxip.odata import ATTRIBUTES, PROPERTIES, Field, kind_of
from auxstage.catalog.listing_search import Comparison, Condition, Constant, Junction, Value
from auxstage.errors import QueryError, unknown
from auxstage.selection.times import parse_time

if TYPE_CHECKING:
    from lark import Lark, Token

MAX_LENGTH = 16_000
MAX_DEPTH = 20
MAX_CONDITIONS = 300

_GRAMMAR = r"""
    start: either | "\"" either "\""
    ?either: both (_OR both)*
    ?both: term (_AND term)*
    ?term: NOT term -> negation
        | OPEN either ")" -> bracket
        | operand OPERATOR operand -> comparison
        | operand _IN OPEN literal ("," literal)* ")" -> among
        | call (OPERATOR BOOLEAN)?
        | PATH OPEN PATH ":" either ")" -> attribute
        | PATH -> flag
        | BOOLEAN -> truth
    call: PATH OPEN operand "," operand ")"
    ?operand: PATH | literal
    ?literal: TEXT | ID | TIME | NUMBER | BOOLEAN

    OPEN: "("
    _OR.2: /or\b/i
    _AND.2: /and\b/i
    _IN.2: /in\b/i
    NOT.2: /not\b/i
    OPERATOR.2: /(eq|ne|gte?|ge|lte?|le)\b/i
    BOOLEAN.2: /(true|false)\b/i
    ID.4: /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/i
    // A plus sign that is not escaped in a URL arrives as a space.
    TIME.3: /[0-9]{4}-[0-9]{2}-[0-9]{2}(T[0-9:.]+(Z|[-+ ][0-9]{2}:[0-9]{2})?)?/i
    NUMBER: /-?[0-9]{1,18}/
    TEXT: /'(?:[^'\x00]|'')*'/
    PATH: /[A-Za-z_][A-Za-z0-9_.\/]*/
    %ignore /[\s\ufeff]+/
"""
_WORDS = {
    **dict.fromkeys(("TEXT", "ID", "TIME", "NUMBER", "BOOLEAN"), "a value"),
    "PATH": "a property",
    "OPERATOR": "an operator such as eq",
    "$END": "the end",
    "OPEN": "'('",
    "RPAR": "')'",
    "COMMA": "','",
    "COLON": "':'",
    "DBLQUOTE": "'\"'",
}
_SPELLINGS = {"gte": "ge", "lte": "le"}
_MIRRORED = {"gt": "lt", "ge": "le", "lt": "gt", "le": "ge"}
_FUNCTIONS = ("startswith", "endswith", "contains")
_KINDS = {str: "text in single quotes", int: "a whole number", datetime: "a time", bool: "true or false"}
_ANY = re.compile(r"Attributes(/OData\.CSC\.\w+Attribute)?/any")
_ATTRIBUTE_EXAMPLE = (
    "Attributes/OData.CSC.StringAttribute/any(att:att/Name eq 'productType'"
    " and att/OData.CSC.StringAttribute/Value eq 'X')"
)

Fields = Callable[[str], Field]
"""Returns the field that a path in the filter names, or raises `QueryError`."""


class FilterError(QueryError):
    """A mistake in a `$filter`. `position` is that of its first character, counted from 1."""

    def __init__(self, text: str, index: int, cause: object) -> None:
        where = f"character {index + 1}, at {text[index : index + 30]!r}" if text[index:] else "its end"
        super().__init__(f"$filter, {where}: {cause}")
        self.position = index + 1


def parse_filter(text: str) -> Condition:
    """Return the condition that a `$filter` states, or raise `FilterError`. An empty filter is true."""
    if len(text) > MAX_LENGTH:
        raise FilterError(text, MAX_LENGTH, f"It is longer than {MAX_LENGTH:,} characters. Split it.")
    return _ConditionBuilder(text).condition(_tree(text).children[0], _property, 0) if text.strip() else True


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", propagate_positions=True)


def _tree(text: str) -> Any:
    """Return the parse tree of a filter, or raise a `FilterError` that says what was expected."""
    from lark import UnexpectedCharacters, UnexpectedToken

    try:
        return _parser().parse(text)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        index = len(text) if at_end else error.pos_in_stream or 0
        stopped: Any = error.interactive_parser
        words = sorted({_WORDS.get(name) or repr(name.lstrip("_").lower()) for name in stopped.accepts()})
    cause = f"Expected {' or '.join(words)}. The functions are {', '.join(_FUNCTIONS)}."
    raise FilterError(text, index, cause)


def _property(path: str) -> Field:
    if path not in PROPERTIES:
        raise unknown("property", path, PROPERTIES)
    return PROPERTIES[path]


class _ConditionBuilder:
    """A translator from one filter's parse tree to a condition, which limits its depth and size."""

    def __init__(self, text: str) -> None:
        self._text, self._conditions = text, 0

    def condition(self, tree: Any, fields: Fields, depth: int) -> Condition:
        """Return the condition for a node of the tree, which is `depth` levels deep."""
        parts, start = tree.children, tree.meta.start_pos
        if tree.data in ("either", "both"):
            inner = [self.condition(part, fields, depth) for part in parts]
            return Junction("or" if tree.data == "either" else "and", inner)
        if tree.data in ("negation", "bracket", "attribute") and depth == MAX_DEPTH:
            raise FilterError(self._text, start, f"It is nested more than {MAX_DEPTH} deep. Flatten it.")
        if tree.data == "among":
            # One for each listed value.
            self._conditions += len(parts) - 2
        elif tree.data != "bracket":
            self._conditions += 1
        if self._conditions > MAX_CONDITIONS:
            raise FilterError(self._text, start, f"It has more than {MAX_CONDITIONS} conditions. Split it.")
        match tree.data:
            case "negation":
                return Junction("not", [self.condition(parts[1], fields, depth + 1)])
            case "bracket":
                return self.condition(parts[1], fields, depth + 1)
            case "attribute":
                return self._attribute(parts[0], parts[2], parts[3], depth + 1)
            case "among":
                return Junction(
                    "or", [self._comparison(parts[0], "eq", value, fields) for value in parts[2:]]
                )
            case "comparison":
                return self._comparison(parts[0], parts[1].lower(), parts[2], fields)
            case "call":
                return self._call(parts[0], parts[2], parts[3], fields)
            case "term":
                call = self.condition(parts[0], fields, depth)
                return (
                    call if self._is_true(parts[1], parts[1].lower(), parts[2]) else Junction("not", [call])
                )
            case "flag":
                with self._at(parts[0]):
                    if kind_of(fields(parts[0])) is not bool:
                        raise QueryError("This is no condition. Compare it with a value.")
                return True
        return bool(parts[0].lower() == "true")

    def _comparison(self, left: "Token", operator: str, right: "Token", fields: Fields) -> Condition:
        """Return the condition for a comparison, whose property may be on either side."""
        operator = _SPELLINGS.get(operator, operator)
        if left.type != "PATH":
            left, operator, right = right, _MIRRORED.get(operator, operator), left
        field = self._field(left, fields)
        with self._at(right):
            value = _value(right, kind_of(field))
        if isinstance(field, Constant) and isinstance(value, bool):
            return self._is_true(left, operator, right)
        return Comparison(field, operator, str(value).lower() if field == "id" else value)

    def _is_true(self, token: "Token", operator: str, truth: "Token") -> bool:
        """Return whether `true <operator> <truth>` holds. Only `eq` and `ne` are allowed."""
        with self._at(token):
            if operator not in ("eq", "ne"):
                raise QueryError("Compare with true or false by eq or ne.")
        return (operator == "eq") == (truth.lower() == "true")

    def _call(self, function: "Token", subject: "Token", text: "Token", fields: Fields) -> Condition:
        """Return the condition for `startswith`, `endswith` or `contains`."""
        with self._at(function):
            if function.lower() not in _FUNCTIONS:
                raise unknown("function", str(function), _FUNCTIONS)
        field = self._field(subject, fields)
        with self._at(subject):
            if kind_of(field) is not str:
                raise QueryError(f"{function} needs text, such as Name.")
        with self._at(text):
            return Comparison(field, function.lower(), _value(text, str))

    def _attribute(self, path: "Token", variable: "Token", body: Any, depth: int) -> Condition:
        """Return the condition for `Attributes/any(...)`, which must name exactly one attribute."""
        while body.data == "bracket":
            body = body.children[1]
        terms = list(body.children) if body.data == "both" else [body]
        naming = [
            term for term in terms if term.data == "comparison" and term.children[0] == f"{variable}/Name"
        ]
        with self._at(path):
            if not _ANY.fullmatch(path) or len(naming) != 1 or naming[0].children[1].lower() != "eq":
                raise QueryError(f"Ask for one attribute by its name, as in {_ATTRIBUTE_EXAMPLE}.")
        with self._at(naming[0].children[2]):
            if (name := str(_value(naming[0].children[2], str))) not in ATTRIBUTES:
                raise unknown("attribute", name, ATTRIBUTES)
        field = ATTRIBUTES[name]

        def its_value(inner: str) -> Field:
            if not re.fullmatch(rf"{re.escape(variable)}(/OData\.CSC\.\w+Attribute)?/Value", inner):
                raise QueryError(f"Compare the attribute's value here, as in {_ATTRIBUTE_EXAMPLE}.")
            return field

        is_present = Comparison(field, "ne", "") if kind_of(field) is str else True
        rest = (self.condition(term, its_value, depth) for term in terms if term is not naming[0])
        return Junction("and", [is_present, *rest])

    def _field(self, token: "Token", fields: Fields) -> Field:
        with self._at(token):
            if token.type != "PATH":
                raise QueryError("Name a property here.")
            return fields(str(token))

    @contextmanager
    def _at(self, token: "Token") -> Iterator[None]:
        """Turn a `QueryError` in the block into a `FilterError` that points at this token."""
        try:
            yield
        except QueryError as error:
            raise FilterError(self._text, token.start_pos or 0, error) from None


def _value(token: "Token", kind: type) -> Value:
    """Return a literal's value, or raise `QueryError` if it is not of this type."""
    text = token[1:-1].replace("''", "'") if token.type == "TEXT" else str(token)
    if kind is str and token.type in ("TEXT", "ID"):
        return text
    if kind is datetime and token.type in ("TEXT", "TIME"):
        return parse_time(text)
    if kind is int and token.type == "NUMBER":
        return int(text)
    if kind is bool and token.type == "BOOLEAN":
        return text.lower() == "true"
    raise QueryError(f"Give {_KINDS[kind]} here.")
