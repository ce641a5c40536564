"""Each page is followed from top to bottom in one shell, in a folder of its own, beside one service."""

import os
import re
import shlex
import subprocess
from fnmatch import fnmatchcase

import pytest

from auxstage.api.odata import TOKEN_PATH
from tests.backends import program
from tests.docs.manual import PAGES
from tests.serving import AUXSTAGE

# The commands that are left out, by section, and why. `test_reference` still checks their flags.
NOT_RUN_HERE = {
    ("README.md#", "python3 -m venv *"): ".ci/run installs so, and tests/test_installation.py serves",
    ("*", "*auxstage demo*"): "it is the service of this test",
    ("running.md#one-process", "auxstage serve*"): "it never ends; tests/serving.py runs it for most tests",
    ("running.md#a-cluster", "*"): "needs a database and a bucket; tests/test_cluster.py runs it on its own",
    ("missions.md#adding-a-mission", "*"): "tests/missions/test_guide.py runs it, on a service with its pack",
    ("python.md#plug-ins", "*"): "tests/converters/test_plugins.py installs and runs it",
    ("kubernetes.md#*", "docker *"): "cannot run: the tests have no container engine",
    ("kubernetes.md#*", "kubectl exec *"): "cannot run: the tests have no kubelet",
    ("kubernetes.md#*", "kubectl [ds]*"): "cannot run: the tests have no pod to copy or to stop",
    ("kubernetes.md#*", "*"): "tests/helm/ makes the secret and installs the chart, with its own values",
    ("recovery.md#*", "export AUXSTAGE_*"): "names the reader's own database and bucket",
    ("recovery.md#*", "auxstage serve *"): "it never ends; tests/recovery/ serves what it has restored",
    ("recovery.md#*", "auxstage rebuild*"): "needs the service stopped; tests/recovery/ runs it",
    ("performance.md#*", "*"): "the benchmarks take long, and need a quiet machine",
    ("development.md#*", "python -m tests.month*"): "tests/month/test_week.py runs the short form",
    ("architecture.md#", "provider ─► *"): "a diagram",
}
DOCUMENTED_URL = "http://127.0.0.1:8000"
_END = "--- end of example ---"


def exceptions_for(example, command):
    """Return the keys of `NOT_RUN_HERE` that match a command of an example."""
    return {
        (section, pattern)
        for section, pattern in NOT_RUN_HERE
        if fnmatchcase(example.section, section) and fnmatchcase(command, pattern)
    }


def lines_of(example):
    """Return the shell lines that run an example. A comment `# exits N` becomes a check of the exit code."""
    if example.language == "python":
        return [] if exceptions_for(example, example.code) else [f"python -c {shlex.quote(example.code)}"]
    return [
        re.sub(r"(.*?) +# exits (\d)$", r"code=0; \1 || code=$?; test $code = \2", command)
        for command in example.commands
        if not exceptions_for(example, command)
    ]


def follow(page, folder, url):
    """Run a page's examples, and return what each printed. Any command that fails ends the test."""
    examples = ("\n".join([*lines_of(example), f"echo; echo {_END}"]) for example in page.examples)
    script = "\n".join(["set -Eeuo pipefail", "trap 'echo \"failed: $BASH_COMMAND\"' ERR", *examples])
    if "curl " in script:
        program("curl")
    # Otherwise curl exits 0 on an HTTP error.
    (folder / ".curlrc").write_text("fail-with-body\nsilent\nshow-error\nnoproxy = *\n")
    own = {"CURL_HOME": str(folder), "AUXSTAGE_CACHE": str(folder / "cache")}
    ran = subprocess.run(
        ["bash", "-c", script.replace(DOCUMENTED_URL, url)],
        cwd=folder,
        env=os.environ | own | {"PATH": f"{AUXSTAGE.parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert ran.returncode == 0, ran.stdout[-3000:]
    return ran.stdout.split(f"{_END}\n")[:-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if any(map(lines_of, page.examples))])
def test_commands_of_a_page_work_and_print_what_it_says(name, demo, files, tmp_path):
    page = PAGES[name]
    for filename, content in files.items():
        (tmp_path / filename).write_bytes(content)
    if listed := re.search(r"```json\n(.*?)```", page.text, re.DOTALL):
        (tmp_path / "list.json").write_text(listed[1])
    (tmp_path / "auxstage-data").symlink_to(demo["data"])
    for example, printed in zip(page.examples, follow(page, tmp_path, demo["url"]), strict=True):
        if not lines_of(example):
            continue
        for line in example.prints.splitlines():
            # The width of a table's columns depends on what other pages have left in the service.
            pattern = ".*".join(map(re.escape, re.split(r" ?\.\.\. ?", re.sub(" +", " ", line))))
            assert re.search(f"^{pattern}$", re.sub(" +", " ", printed), re.MULTILINE), printed


def test_each_exception_is_still_needed():
    commands = (
        (example, command)
        for page in PAGES.values()
        for example in page.examples
        for command in example.commands or [example.code]
    )
    used = {key for example, command in commands for key in exceptions_for(example, command)}
    assert used == set(NOT_RUN_HERE)


@pytest.mark.slow
def test_api_page_lists_every_route_and_no_page_names_another(demo):
    def shape(route):
        return re.sub(r"\{\w+\}|<\w+>", "*", re.sub(r" /(api|odata)/v1", " ", route))

    paths = demo["openapi"]["paths"]
    real = {shape(f"{method.upper()} {path}") for path, methods in paths.items() for method in methods}
    real.add(shape(f"POST {TOKEN_PATH}"))

    def meant(route):
        """Return the real route that a page means. It may fill in a last parameter: `/baselines/pin`."""
        general = f"{route.rpartition('/')[0]}/*"
        return general if route not in real and general in real else route

    def named(page):
        route = re.compile(r"(GET|POST|HEAD|PATCH|PUT|DELETE|OPTIONS) /[^\s?\[]*")
        return {meant(shape(match[0])) for code in page.code if (match := route.match(code))}

    assert named(PAGES["api.md"]) == real
    assert {name: named(page) - real for name, page in PAGES.items() if named(page) - real} == {}
