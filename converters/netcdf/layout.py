"""The variables that a type of NetCDF file must have, and how a file falls short of them."""

import difflib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader, format_tuple

NUMPY_CODES = {
    "byte": "i1",
    "ubyte": "u1",
    "char": "S1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "int64": "i8",
    "uint64": "u8",
    "float": "f4",
    "double": "f8",
}
TYPE_NAMES = {code: name for name, code in NUMPY_CODES.items()}
TYPES = (*NUMPY_CODES, "string", "compound", "enum", "vlen")
ANY_NAME = "*"

_MAX_HINTS = 50
"""Near spellings are slow to find among thousands of names, so only the first faults get one."""


@dataclass(frozen=True)
class DeclaredVariable:
    """What a layout demands of a variable: one of these types, on these dimensions."""

    types: tuple[str, ...]
    dimensions: tuple[tuple[str, ...], ...]
    """For each dimension, the names that it may have."""
    is_optional: bool = False

    def mismatches(self, found: VariableHeader) -> Iterator[str]:
        """Yield how a file's variable differs from this one, each time with the remedy."""
        if found.type not in self.types:
            expected = " or ".join(self.types)
            yield f"has type {found.type}. Store it as {expected}."
        if len(found.dimensions) != len(self.dimensions) or not all(
            name in names or ANY_NAME in names
            for name, names in zip(found.dimensions, self.dimensions, strict=True)
        ):
            expected = format_tuple([" or ".join(names) for names in self.dimensions])
            remedy = f"Store it on {expected}" if self.dimensions else "Store it as a scalar"
            has = f"has dimensions {format_tuple(found.dimensions)}" if found.dimensions else "is a scalar"
            yield f"{has}. {remedy}."


@dataclass(frozen=True)
class Layout:
    """The variables, by path, and the attribute values that a type of NetCDF file must have."""

    variables: dict[str, DeclaredVariable]
    attributes: dict[str, str] = field(default_factory=dict)
    """By `path:name`, the value that an attribute must have if it is present."""

    @classmethod
    def parse(cls, table: Mapping[str, Mapping[str, str]]) -> "Layout":
        """Read the sections `variables`, `optional` and `attributes`, or raise `ValueError`."""
        variables: dict[str, DeclaredVariable] = {}
        attributes: dict[str, str] = {}
        for section, entries in table.items():
            if section not in ("variables", "optional", "attributes") or not isinstance(entries, Mapping):
                raise ValueError(f"{section}: a layout has the tables variables, optional and attributes")
        for section in ("variables", "optional", "attributes"):
            for key, text in table.get(section, {}).items():
                try:
                    if not isinstance(text, str):
                        raise ValueError("the value must be text, and a key with a dot needs quotes")
                    for name in _expand_braces(key):
                        if name in (attributes if section == "attributes" else variables):
                            raise ValueError(f"{name} is declared twice")
                        if section == "attributes":
                            attributes[_attribute(name, variables)] = text
                        else:
                            variables[_path(name)] = _variable(text, is_optional=section == "optional")
                except ValueError as error:
                    raise ValueError(f"[{section}] {key}: {error}") from None
        return cls(variables, attributes)

    def requires(self, path: str) -> bool:
        """Return whether a file must have the variable at this path."""
        return path in self.variables and not self.variables[path].is_optional

    def for_groups_of(self, paths: Iterable[str]) -> "Layout":
        """Return the layout with `*/` replaced by each group that has one of its variables in `paths`.

        If there is no such group, the layout is returned as it is.
        """
        wildcard = {path[2:]: variable for path, variable in self.variables.items() if path.startswith("*/")}
        split_paths = (path.partition("/") for path in paths)
        groups = sorted({group for group, _, rest in split_paths if rest in wildcard})
        if not groups:
            return self
        fixed = {path: variable for path, variable in self.variables.items() if not path.startswith("*/")}
        named = {f"{group}/{rest}": variable for group in groups for rest, variable in wildcard.items()}
        return Layout(fixed | named, self.attributes)

    def faults(self, header: NetCdfHeader) -> list[str]:
        """Return every way in which a header differs from the layout, without the file's name."""
        return self.for_groups_of(header.variables)._faults(header)

    def _faults(self, header: NetCdfHeader) -> list[str]:
        groups = {*header.groups, *_groups(header.variables)}
        spare_groups = groups - _groups(self.variables)
        spare_variables = header.variables.keys() - self.variables.keys()
        missing_groups = set()
        faults: list[str] = []
        for path, variable in self.variables.items():
            if len(faults) >= _MAX_HINTS:
                spare_groups = spare_variables = set()
            if path in header.variables:
                faults += [f"variable {path} {how}" for how in variable.mismatches(header.variables[path])]
            elif variable.is_optional:
                continue
            elif (group := min(_groups([path]) - groups, default=None)) is None:
                faults.append(f"variable {path} is missing. {_remedy(path, spare_variables)}")
            elif group not in missing_groups:
                missing_groups.add(group)
                faults.append(f"group {group} is missing. {_remedy(group, spare_groups)}")
        found = header.all_attributes()
        for key, expected in self.attributes.items():
            if found.get(key, expected).strip() != expected.strip():
                faults.append(
                    f"attribute {key} is {found[key]!r}, not {expected!r}. Check the file's type, "
                    "or correct the attribute."
                )
        return faults


def _expand_braces(key: str) -> list[str]:
    """Expand the braces in a key as a shell does, but without nesting."""
    parts = re.split(r"\{([^{}]*)\}", key)
    if re.search("[{}]", "".join(parts)):
        raise ValueError("braces must come in pairs, and cannot be nested")
    choices = [_choices(part) if index % 2 else [part] for index, part in enumerate(parts)]
    return ["".join(choice) for choice in itertools.product(*choices)]


def _choices(braced: str) -> list[str]:
    if "," in braced:
        return [choice.strip() for choice in braced.split(",")]
    ends = re.fullmatch(r"(\d+)\.\.(\d+)", braced)
    if not ends or int(ends[1]) > int(ends[2]):
        raise ValueError(f"{{{braced}}} is neither a list, as {{a,b}}, nor a rising range, as {{1..8}}")
    is_padded = any(re.match(r"0\d", end) for end in ends.groups())
    width = max(map(len, ends.groups())) if is_padded else 0
    return [str(number).zfill(width) for number in range(int(ends[1]), int(ends[2]) + 1)]


def _path(path: str) -> str:
    if not all(part and part == part.strip() for part in path.split("/")):
        raise ValueError("write a path as group/variable, with no slash or space at either end")
    return path


def _attribute(key: str, variables: Mapping[str, DeclaredVariable]) -> str:
    owner, colon, name = key.partition(":")
    if not (colon and name):
        raise ValueError("write an attribute as variable:name, or :name if it is global")
    if owner and owner not in variables and owner not in _groups(variables):
        raise ValueError(f"{owner} is not a declared variable or group")
    return key


def _variable(declaration: str, *, is_optional: bool) -> DeclaredVariable:
    parts = re.fullmatch(r"([^()]+)\(([^()]*)\)\s*", declaration)
    if not parts:
        raise ValueError(f"{declaration!r} is not of the form type(dimension, ...)")
    types = _alternatives(parts[1])
    if unknown := [name for name in types if name not in TYPES]:
        raise ValueError(f"{unknown[0]} is not one of the types {', '.join(TYPES)}")
    dimensions = tuple(map(_alternatives, parts[2].split(","))) if parts[2].strip() else ()
    return DeclaredVariable(types, dimensions, is_optional)


def _alternatives(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split("|"))
    if not all(re.fullmatch(r"[^\s/=]+", name) for name in names):
        raise ValueError(f"{text.strip()!r} is not a name, nor several joined by |")
    return names


def _groups(paths: Iterable[str]) -> set[str]:
    """Return the path of every group that these paths lie in, at any depth."""
    return {path[: slash.start()] for path in paths for slash in re.finditer("/", path)}


def _remedy(missing: str, spare: Iterable[str]) -> str:
    """Point to a near spelling in the same group, else to the same name in another."""
    group, _, name = missing.rpartition("/")
    candidates = [(path, *path.rpartition("/")[::2]) for path in sorted(spare)]
    siblings = {leaf.lower(): path for path, parent, leaf in candidates if parent == group}
    near = [siblings[leaf] for leaf in difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.7)]
    near += [path for path, _, leaf in candidates if leaf == name]
    return f"The file has {near[0]}: rename that, if it is the one." if near else "Add it."
