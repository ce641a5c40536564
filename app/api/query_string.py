"""Refuse a query parameter that a route would ignore, since that would change the answer in silence."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, get_args, get_origin

from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from auxstage.errors import QueryError, unknown


class _Declared(NamedTuple):
    """The query parameters that a route takes, and those of them that may be repeated."""

    names: dict[str, None]
    lists: frozenset[str]


_BY_ENDPOINT: dict[object, _Declared] = {}


async def check_query(request: HTTPConnection) -> None:
    """Raise `QueryError` for a parameter that the route does not take, or takes once and got twice."""
    if not request.scope["query_string"]:
        return
    route, given = request.scope["route"], request.query_params
    if (declared := _BY_ENDPOINT.get(route.endpoint)) is None:
        types = dict(_parameters(route.dependant))
        lists = frozenset(name for name, type_ in types.items() if _is_list(type_))
        declared = _BY_ENDPOINT[route.endpoint] = _Declared(dict.fromkeys(types), lists)
    seen = set()
    for name, _ in given.multi_items():
        if not declared.names:
            raise QueryError(f"Unknown parameter {name!r}. This route takes none in its URL: leave it out.")
        if name not in declared.names:
            raise unknown("parameter", name, declared.names)
        if name in seen and name not in declared.lists:
            raise QueryError(f"The parameter {name} is given more than once. Keep one.")
        seen.add(name)


class CheckedBearer(HTTPBearer):
    """The bearer scheme of the OpenAPI document, which also runs `check_query`.

    It is the one dependency that all routes have, and another would cost more than the check itself.
    """

    def __init__(self) -> None:
        super().__init__(scheme_name="HTTPBearer")

    async def __call__(self, request: HTTPConnection) -> None:
        await check_query(request)


def _parameters(dependant: Dependant) -> Iterator[tuple[str, object]]:
    """Yield the name and type of each query parameter of a route and of its dependencies."""
    for parameter in dependant.query_params:
        type_ = parameter.field_info.annotation
        if isinstance(type_, type) and issubclass(type_, BaseModel):
            yield from ((field.alias or name, field.annotation) for name, field in type_.model_fields.items())
        else:
            yield parameter.alias, type_
    for inner in dependant.dependencies:
        yield from _parameters(inner)


def _is_list(type_: object) -> bool:
    """Return whether a type is a collection, or a union that has one."""
    origin, arguments = get_origin(type_) or type_, get_args(type_)
    if origin is Annotated:
        return _is_list(arguments[0])
    return origin in (list, set, frozenset, tuple) or any(map(_is_list, arguments))
