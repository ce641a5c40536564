"""Give a refused question its form back, with what was typed and with the error under its field.

It works on the HTML of our own templates, in which every `<`, `>` and `"` of a value is escaped. So no page
has to do anything for it. `static/messages.js` places the errors of the forms that change something alike.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from html import unescape
from urllib.parse import unquote

from markupsafe import Markup, escape

from auxstage.console.formatting import code_spans

_FORM = re.compile(r"<form\b[^>]*>.*?</form>", re.DOTALL)
_CONTROL = re.compile(r"<input\b[^>]*>|<select\b.*?</select>", re.DOTALL)
_FIELD = re.compile(rf"<label\b.*?</label>|{_CONTROL.pattern}", re.DOTALL)
_OPTION = re.compile(r"<option\b[^>]*>([^<]*)</option>")

Typed = Mapping[str, Sequence[str]]
"""The values in a URL, by their parameter."""


def refilled_forms(page: str, path: str, typed: Typed, message: str, field: str | None) -> list[Markup]:
    """Return the forms of a page that lead to `path`, filled in from `typed`, and showing the message."""
    forms = [form for form in _FORM.findall(page) if unquote(_attribute(form, "action") or "") == path]
    if not forms:
        return []
    names = [{name for it in _FIELD.findall(form) if (name := _name_of(it))} for form in forms]
    errors = _by_field(message, field, typed, set().union(*names))
    unplaced = errors.pop(None, None)
    filled = [_refill(form, dict(typed), errors) for form in forms]
    if unplaced:
        sent = max(range(len(forms)), key=lambda index: len(names[index] & typed.keys()))
        filled[sent] = filled[sent].replace("</form>", f"{_error_line(unplaced, 'form')}</form>")
    return [Markup(form) for form in filled]


def _by_field(message: str, field: str | None, typed: Typed, names: Collection[str]) -> dict[str | None, str]:
    """Split a message into those of each field. What belongs to none of the form's has the key None."""
    # The API puts a parameter's name before each fault that it finds in reading them.
    rest, *labelled = re.split(rf"(?:^|(?<=\. ))({'|'.join(map(re.escape, names))}): ", message)
    faults = zip(labelled[::2], labelled[1::2], strict=True)
    errors: dict[str | None, str] = {name: text[:1].upper() + text[1:] for name, text in faults}
    if rest:
        quoted = [name for name in names if any(repr(it.strip()) in rest for it in typed.get(name, ()) if it)]
        at_fault = field if field in names else quoted[0] if len(quoted) == 1 else None
        errors[at_fault] = rest + errors.get(at_fault, "")
    return errors


def _refill(form: str, typed: dict[str, Sequence[str]], errors: dict[str | None, str]) -> str:
    """Return a form with these values and errors. Each error that is placed is taken out of `errors`."""

    def refill_field(match: re.Match[str]) -> str:
        field, name = match[0], _name_of(match[0])
        if not name or not (found := _CONTROL.search(field)):
            return field
        control, error = found[0], errors.pop(name, None)
        if _attribute(control, "type") in ("checkbox", "radio"):
            is_ticked = (_attribute(control, "value") or "on") in typed.get(name, ())
            controls = [_with(control, "checked", "" if is_ticked else None)]
        elif name not in typed:
            controls = [control]
        elif control.startswith("<select"):
            controls = [_choose(control, typed[name])]
        else:
            controls = [_with(control, "value", value) for value in typed.pop(name)]
        if error:
            marked = (_with(it, "aria-invalid", "true") for it in controls)
            controls = [_with(it, "aria-describedby", f"{name}-error") for it in marked]
        fields = "".join(field.replace(control, it) for it in controls)
        return fields + (_error_line(error, name) if error else "")

    return _FIELD.sub(refill_field, form).replace("<details", "<details open")


def _choose(select: str, chosen: Sequence[str]) -> str:
    """Return a `<select>` with these values chosen. One that it does not offer is added."""
    missing = list(chosen)

    def mark(option: re.Match[str]) -> str:
        value = _attribute(option[0], "value")
        value = unescape(option[1]).strip() if value is None else value
        if value in missing:
            missing.remove(value)
        return _with(option[0], "selected", "" if value in chosen else None)

    marked = _OPTION.sub(mark, select)
    added = "".join(f"<option selected>{escape(value)}</option>" for value in missing if value)
    return marked.replace("</select>", f"{added}</select>")


def _error_line(text: str, name: str) -> str:
    line = Markup('<p id="{}-error" class="error message" role="alert">{}</p>')
    return str(line.format(name, code_spans(text.strip())))


def _name_of(field: str) -> str | None:
    """Return the name of a field that a person fills in."""
    control = _CONTROL.search(field)
    return _attribute(control[0], "name") if control and _attribute(control[0], "type") != "hidden" else None


def _attribute(element: str, name: str) -> str | None:
    found = re.search(rf'\s{name}="([^"]*)"', element.partition(">")[0])
    return unescape(found[1]) if found else None


def _with(element: str, name: str, value: str | None) -> str:
    """Return an element with an attribute set, or removed if `value` is None."""
    tag, _, rest = element.partition(">")
    others = re.sub(r'\s([\w-]+)(="[^"]*")?', lambda it: "" if it[1] == name else it[0], tag)
    return f"{others}>{rest}" if value is None else f'{others} {name}="{escape(value)}">{rest}'
