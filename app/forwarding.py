"""Make the old names in `deprecated.FORWARDED` work, each with a `DeprecationWarning`.

An import hook does it, so that no other module has to mention an old name:

- an old module becomes a second name for the new one;
- an old top-level name is served by the module's `__getattr__`;
- an old method or attribute becomes a descriptor of its class;
- an old keyword is translated by a wrapper around its function.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from auxstage.deprecated import FORWARDED, SPLIT_PACKAGES

_ROOT = "auxstage."


class Finder:
    """The import hook: it imports old modules, and adds the old names to a module as that is imported."""

    def __init__(self) -> None:
        self._rows: dict[str, list[str]] = {}
        """By present module: the old names, members and keywords that it has to serve."""
        for old in FORWARDED:
            module, _, name = old.partition(":")
            if name:
                self._rows.setdefault(FORWARDED.get(module, module), []).append(old)
        # A wrapper costs time at every call, so moved modules get theirs only once an old path is imported.
        self._has_old_import = False
        self._postponed: list[str] = []

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Return how to import a module that the table names, or None to leave it to Python."""
        if not name.startswith(_ROOT):
            return None
        module = name.removeprefix(_ROOT)
        if module in SPLIT_PACKAGES:
            return ModuleSpec(name, _loader(_warn_of_split), is_package=True)
        if module in FORWARDED:
            return ModuleSpec(name, _loader(self._alias))
        if module not in self._rows:
            return None
        for finder in sys.meta_path:
            if not isinstance(finder, Finder) and (spec := finder.find_spec(name, path, target)):
                spec.loader = _loader(self._add_old_names, spec.loader)
                return spec
        return None

    def _alias(self, old: ModuleType) -> None:
        new = _ROOT + FORWARDED[old.__name__.removeprefix(_ROOT)]
        _warn(old.__name__, new, stacklevel=3)
        self._has_old_import = True
        while self._postponed:
            _forward_keyword(self._postponed.pop())
        module = import_module(new)
        # Another thread that imports it meanwhile has been given the empty `old`.
        vars(old)["__getattr__"] = partial(getattr, module)
        # The import system returns whatever it finds here afterwards.
        sys.modules[old.__name__] = module

    def _add_old_names(self, module: ModuleType) -> None:
        top_level = {}
        for old in self._rows[module.__name__.removeprefix(_ROOT)]:
            old_module, _, name = old.partition(":")
            if name.isidentifier():
                top_level[name] = old
                continue
            if "(" not in name:
                owner, _, member = old.rpartition(".")
                setattr(_find(owner), member, _OldMember(old))
            if old_module in FORWARDED and not self._has_old_import:
                self._postponed.append(old)
            else:
                _forward_keyword(old)
        if top_level:
            namespace = vars(module)
            namespace["__getattr__"] = partial(_get_old_name, module, top_level, namespace.get("__getattr__"))


class _Loader:
    """Runs a module's own loader, if it has one, and then `finish`."""

    def __init__(self, finish: Callable[[ModuleType], None], own: Any) -> None:
        self._finish, self._own = finish, own

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self._own:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)
        self._finish(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)


def _loader(finish: Callable[[ModuleType], None], own: object = None) -> Any:
    # It does not inherit from importlib.abc.Loader, whose import would slow every command's start.
    return _Loader(finish, own)


class _OldMember:
    """Stands in a class for a renamed method or attribute, or for a method that became a function."""

    def __init__(self, old: str) -> None:
        self._old, self._new = old, FORWARDED[old]

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(_ROOT + self._old, self._new, stacklevel=2)
        if ":" in self._new:
            return _import(self._new).__get__(instance, owner)
        return getattr(owner if instance is None else instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        _warn(_ROOT + self._old, self._new, stacklevel=2)
        setattr(instance, self._new, value)


def _get_old_name(
    module: ModuleType, rows: dict[str, str], own_getattr: Callable[[str], object] | None, name: str
) -> object:
    if name in rows:
        _warn(_ROOT + rows[name], _ROOT + _present_path(rows[name]), stacklevel=2)
        return _find(rows[name])
    if name == "__all__":
        # For `from module import *`.
        return [*(present for present in vars(module) if not present.startswith("_")), *rows]
    if own_getattr:
        return own_getattr(name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _forward_keyword(old: str) -> None:
    """Let a function take a renamed parameter, or a class a renamed field, under its old name."""
    new = FORWARDED[old]
    if "(" in old:
        function, _, keyword = old.removesuffix(")").partition("(")
        if "." in function.partition(":")[2]:
            class_path, _, method = function.rpartition(".")
            owner, names = _find(class_path), [FORWARDED.get(function, method)]
        else:
            module, _, name = _present_path(function).partition(":")
            owner, names = import_module(_ROOT + module), [name]
    else:
        class_path, _, keyword = old.rpartition(".")
        owner = _find(class_path)
        if new in getattr(owner, "__dataclass_fields__", ()):
            names = ["__init__"]
        elif new in getattr(owner, "_fields", ()):
            names = ["__new__", "_replace"]
        else:
            return
    for name in names:
        member = vars(owner)[name]
        if isinstance(member, classmethod | staticmethod):
            setattr(owner, name, type(member)(_with_old_keyword(member.__func__, old, keyword, new)))
        else:
            setattr(owner, name, _with_old_keyword(member, old, keyword, new))


def _with_old_keyword(function: Callable[..., Any], row: str, old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            _warn(_ROOT + row, new, stacklevel=2)
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return wrapper


def _present_path(old: str) -> str:
    """Return the `module:name` that an old top-level name has today."""
    module, _, name = old.partition(":")
    new = FORWARDED.get(old, name)
    return new if ":" in new else f"{FORWARDED.get(module, module)}:{new}"


def _find(old: str) -> Any:
    return _import(_present_path(old))


def _import(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(import_module(_ROOT + module), name)


def _warn_of_split(package: ModuleType) -> None:
    parts = SPLIT_PACKAGES[package.__name__.removeprefix(_ROOT)]
    _warn(package.__name__, " and ".join(_ROOT + part for part in parts), stacklevel=3)


def _warn(old: str, new: str, stacklevel: int) -> None:
    message = f"{old} is deprecated. Use {new}.".replace(":", ".")
    warnings.warn(message, DeprecationWarning, stacklevel=stacklevel + 1)
