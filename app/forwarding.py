"""Make the old names in `deprecated.FORWARDED` work, each with a `DeprecationWarning`.

An import hook does it, so that no other module has to mention an old name:

- an old module becomes a second name for the new one;
- an old top-level name is served by the module's `__getattr__`;
- an old method or attribute becomes a descriptor of its class;
- an old keyword is translated by a wrapper around its function;
- a subclass's override is adapted as the subclass is defined, so a program without one pays nothing.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

from auxstage.deprecated import ADDED_PARAMETERS, FORWARDED, SPLIT_PACKAGES

_ROOT = "auxstage."

_withheld: ContextVar[tuple[object, str, dict[str, Any]] | None] = ContextVar("withheld", default=None)
"""While an override of 0.1.0 runs: its instance, its name, and the arguments that it cannot take."""


class Finder:
    """The import hook: it imports old modules, and adds the old names to a module as that is imported."""

    def __init__(self) -> None:
        self._rows: dict[str, list[str]] = {}
        """By present module: the old names, members and keywords that it has to serve."""
        for old in (*FORWARDED, *ADDED_PARAMETERS):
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
            if "." in name:
                _forward_member(old)
            if old.endswith("()"):
                continue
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


def _forward_member(row: str) -> None:
    """Apply a row about a class's member to that class, and to its present and future subclasses."""
    path, _, keyword = row.removesuffix(")").partition("(")
    class_path, _, member = path.rpartition(".")
    owner, method = _find(class_path), FORWARDED.get(path, member)
    if row in ADDED_PARAMETERS:
        _for_each_subclass(owner, partial(_withhold_added_arguments, row, owner, method))
    elif keyword:
        if method != "__init__":
            _for_each_subclass(owner, partial(_pass_old_keyword, row, method, keyword))
    else:
        setattr(owner, member, _OldMember(row))
        _for_each_subclass(owner, partial(_rename_override, row))
        if FORWARDED[row] in getattr(owner, "__dataclass_fields__", ()):
            _for_each_subclass(owner, partial(_rename_field, row))


def _for_each_subclass(owner: Any, adapt: Callable[[Any], None]) -> None:
    earlier = vars(owner).get("__init_subclass__")

    def init_subclass(cls: type, /, **keywords: Any) -> None:
        if earlier:
            earlier.__get__(None, cls)(**keywords)
        else:
            super(owner, cls).__init_subclass__(**keywords)
        adapt(cls)

    owner.__init_subclass__ = classmethod(init_subclass)
    present = owner.__subclasses__()
    for subclass in present:
        adapt(subclass)
        present += subclass.__subclasses__()


class _OldMember:
    """Stands in a class for a renamed method or attribute, or for a method that became a function.

    Each subclass that overrides the member gets its own, so `super().old_name` knows where to go on from.
    """

    def __init__(self, row: str) -> None:
        self._row, self._old, self._new = row, row.rpartition(".")[2], FORWARDED[row]

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(_ROOT + self._row, self._new, stacklevel=2)
        if ":" in self._new:
            function = _import(self._new)
            return getattr(function, "without_override", function).__get__(instance, owner)
        target = owner if instance is None else instance
        if _look_up(owner, self._old) is self:
            return getattr(target, self._new)
        # Only `super()` gets past an override, and the new name on the instance would lead back to that.
        place = next(at for at, base in enumerate(owner.__mro__) if vars(base).get(self._old) is self)
        return getattr(super(owner.__mro__[place - 1], target), self._new)

    def __set__(self, instance: object, value: object) -> None:
        _warn(_ROOT + self._row, self._new, stacklevel=2)
        setattr(instance, self._new, value)

    def __delete__(self, instance: object) -> None:
        delattr(instance, self._new)


def _rename_override(row: str, cls: type) -> None:
    """Move what a subclass, or a mixin of it, has under a member's old name to the new name."""
    old, new = row.rpartition(".")[2], FORWARDED[row]
    nearest = vars(next(base for base in cls.__mro__ if old in vars(base) or new in vars(base)))
    if old not in nearest:
        setattr(cls, old, _OldMember(row))
    # A class with both names is written for both releases, and one of them may call the other.
    elif new not in nearest and not isinstance(nearest[old], _OldMember):
        _warn_of_override(cls, row, new)
        if ":" in new:
            _call_overrides(old, new)
        else:
            setattr(cls, new, nearest[old])
            setattr(cls, old, _OldMember(row))


def _call_overrides(method: str, path: str) -> None:
    """Have a function that was a method call the override of its first argument, if that has one."""
    function = _import(path)
    if hasattr(function, "without_override"):
        return

    @wraps(function)
    def dispatch(instance: object, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(_look_up(type(instance), method), _OldMember | None):
            return function(instance, *arguments, **keywords)
        return getattr(instance, method)(*arguments, **keywords)

    vars(dispatch)["without_override"] = function
    module, _, name = path.partition(":")
    setattr(import_module(_ROOT + module), name, dispatch)


def _rename_field(row: str, cls: Any) -> None:
    """Let a subclass that is a dataclass too declare a field, and be given it, under its old name."""
    if _is_ours(cls):
        return
    old, new = row.rpartition(".")[2], FORWARDED[row]
    if old in (annotations := vars(cls).get("__annotations__", {})):
        cls.__annotations__ = {new if name == old else name: kind for name, kind in annotations.items()}
    create, checked = cls.__new__, set[type]()

    # `@dataclass` writes `__init__` only after this, so the first call with the old keyword wraps it.
    def create_instance(subclass: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if old in keywords and subclass not in checked:
            parameters = _signature(subclass.__init__).parameters
            if new in parameters and old not in parameters:
                subclass.__init__ = _with_old_keyword(subclass.__init__, row, old, new)
            checked.add(subclass)
        return create(subclass) if create is object.__new__ else create(subclass, *arguments, **keywords)

    cls.__new__ = staticmethod(create_instance)


def _pass_old_keyword(row: str, method: str, old: str, cls: type) -> None:
    """Give an override a renamed keyword under the old name, if that is the one that it takes."""
    override, new = _override_of(cls, method), FORWARDED[row]
    if not override or old not in (parameters := _signature(override).parameters) or new in parameters:
        return
    _warn_of_override(cls, row, new)

    @wraps(override)
    def adapted(*arguments: Any, **keywords: Any) -> Any:
        if new in keywords:
            keywords[old] = keywords.pop(new)
        return override(*arguments, **keywords)

    setattr(cls, method, adapted)


def _withhold_added_arguments(row: str, owner: type, method: str, cls: type) -> None:
    """Keep from an override the arguments that 0.1.0 did not have, and add them to its call of `super()`."""
    override, added = _override_of(cls, method), ADDED_PARAMETERS[row]
    if not override or set(added) <= (signature := _signature(override)).parameters.keys():
        return
    names = list(_signature(vars(owner)[method]).parameters)
    count = names.index(added[0])

    @wraps(override)
    def adapted(*arguments: Any, **keywords: Any) -> Any:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError:
            withheld = {name: keywords.pop(name) for name in added if name in keywords}
            withheld |= zip(added, arguments[count:], strict=False)
        else:
            return override(*arguments, **keywords)
        before = _withheld.set((arguments[0], method, withheld))
        try:
            return override(*arguments[:count], **keywords)
        finally:
            _withheld.reset(before)

    setattr(cls, method, adapted)
    for base in cls.__mro__:
        if _is_ours(base) and method in vars(base):
            _add_withheld_arguments(base, method, names)


def _add_withheld_arguments(cls: type, method: str, names: list[str]) -> None:
    function = vars(cls)[method]
    if hasattr(function, "adds_withheld"):
        return

    @wraps(function)
    def complete(instance: object, *arguments: Any, **keywords: Any) -> Any:
        if (call := _withheld.get()) and call[0] is instance and call[1] == method:
            given = names[1 : len(arguments) + 1]
            keywords = {name: value for name, value in call[2].items() if name not in given} | keywords
        return function(instance, *arguments, **keywords)

    vars(complete)["adds_withheld"] = True
    setattr(cls, method, complete)


def _override_of(cls: type, method: str) -> FunctionType | None:
    """Return a class's method if it is a program's own, and has not been adapted for a parent."""
    found = _look_up(cls, method)
    if not isinstance(found, FunctionType) or _is_ours(found):
        return None
    return None if found.__globals__ is globals() and method not in vars(cls) else found


def _is_ours(value: type | FunctionType) -> bool:
    return str(value.__module__).startswith(_ROOT)


def _look_up(cls: type, name: str) -> object:
    """Return a class's own or inherited member as it is stored, or None."""
    return next((vars(base)[name] for base in cls.__mro__ if name in vars(base)), None)


def _signature(function: Callable[..., Any]) -> Any:
    # Its import would slow every command's start.
    import inspect

    return inspect.signature(function)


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


def _warn_of_override(cls: type, row: str, new: str) -> None:
    """Warn at the `class` statement, which lies beyond some hooks and metaclasses."""
    frame, level = sys._getframe(), 0
    while frame.f_back and (
        frame.f_globals is globals() or frame.f_code.co_name in ("__init_subclass__", "__new__")
    ):
        frame, level = frame.f_back, level + 1
    _warn(f"{_ROOT}{row}, which {cls.__name__} overrides,", new, stacklevel=level + 1)


def _warn(old: str, new: str, stacklevel: int) -> None:
    message = f"{old} is deprecated. Use {new}.".replace(":", ".")
    warnings.warn(message, DeprecationWarning, stacklevel=stacklevel + 1)
