"""No template goes round the macros and filters that hold the console's rules."""

import re
from pathlib import Path

import pytest

CONSOLE = Path(__file__).parents[2] / "app/console"
TEMPLATES = {
    path.name: re.sub(r"\{#.*?#\}", "", path.read_text(), flags=re.DOTALL)
    for path in sorted(CONSOLE.glob("templates/*.html"))
}


def matches(pattern):
    return [(name, it[0]) for name, text in TEMPLATES.items() for it in re.finditer(pattern, text, re.DOTALL)]


def test_every_form_asks_a_question_or_is_a_change_form():
    others = [name for name, tag in matches(r"<form\b[^>]*>") if " action=" not in tag or "method=" in tag]
    # The macro itself, signing in, which comes before any state, and uploading, which only creates.
    assert others == ["parts.html", "sign_in.html", "upload.html"]
    assert [name for name, _ in matches(r"data-post|formmethod|formaction")] == ["parts.html"]


def test_only_forms_that_create_or_sign_out_go_without_a_preview():
    calls = matches(r"change_form\([^\n]*?NO_PREVIEW")
    paths = sorted(re.search(r'\("([^"]*)"', call)[1] for _, call in calls)
    assert paths == ["/api/v1/tokens", "/sign-out"]


def test_only_the_forms_and_the_uploads_send_changes():
    sends = re.compile(r"\bmethod\b(?!\")|XMLHttpRequest|sendBeacon")
    senders = {path.name for path in CONSOLE.glob("static/*.js") if sends.search(path.read_text())}
    assert senders == {"forms.js", "tus.js"}


@pytest.mark.parametrize(
    "value", [r"\bwarning\b", r"\brefusal\b", r"\.remedy\b", r"\bdetail\b", r"delivery\.reason"]
)
def test_message_of_the_service_is_shown_in_the_consoles_words(value):
    printed = [it for it in matches(r"\{\{.*?\}\}") if re.search(value, re.sub(r"([\"']).*?\1", "", it[1]))]
    assert printed
    assert [
        it for it in printed if not re.search(r"code_spans|\b\w+\.\w+\(", it[1].replace("reason.", ""))
    ] == []


def test_warning_is_neither_green_nor_red_nor_plain():
    loops = matches(r"\{% for warning in .*?\{% endfor")
    assert loops
    assert [it for it in loops if not re.search(r'ui\.warning\(|class="[^"]*\bwarning\b', it[1])] == []
