import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.serving import AUXSTAGE, Server

GUIDE = (Path(__file__).parents[2] / "docs/missions.md").read_text()


@pytest.mark.slow
def test_the_guides_commands_print_what_it_says(tmp_path):
    steps = re.findall(r"```sh\n(.*?)```(?:\n```text\n(.*?)```)?", GUIDE, re.DOTALL)
    assert sum(bool(expected) for _, expected in steps) == GUIDE.count("```text") > 0
    path = f"{AUXSTAGE.parent}{os.pathsep}{os.environ['PATH']}"
    with ExitStack() as stack:
        for commands, expected in steps:
            if commands == "auxstage serve\n":
                stack.enter_context(Server(tmp_path / "auxstage-data"))
                continue
            variables = os.environ | {"PATH": path, "AUXSTAGE_CACHE": str(tmp_path / "cache")}
            ran = subprocess.run(
                ["sh", "-c", commands], cwd=tmp_path, env=variables, capture_output=True, text=True
            )
            printed = (ran.stdout + ran.stderr).splitlines()
            assert [line for line in expected.splitlines() if line not in printed] == [], printed
            assert expected or ran.returncode == 0
