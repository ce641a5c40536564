"""Calls from several threads at once. They run in a process of their own, since a fault crashes it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import mkdtemp

import pytest

from auxstage.converters import Isolation, Options, Source, admission, convert, quicklook
from tests.forecast_files import assert_holds, profile, read
from tests.inputs import DAY, TYPES, model_output, name_of, snow, table


def call_everything_at_once(folder):
    def file(name, content):
        (folder / name).write_bytes(content)
        return Source.of(folder / name)

    def new_folder():
        return Path(mkdtemp(dir=folder))

    content, types = profile(3) + profile(6), list(TYPES.values())
    grib, nise, tm5 = file("grib", content), file("nise", snow()), file(*model_output("AUX_CTM_CO"))
    old, new = (file(name_of("LUT_AAI___", f"202{n}0101T000000"), table("LUT_AAI___", n)) for n in (0, 1))
    met = Source.of(convert([grib], new_folder()).files[0].path)
    calls = {
        "grib": lambda: convert([grib], new_folder()).files[0].path,
        "forked": lambda: (
            convert([grib], new_folder(), isolation=Isolation(60, start_method="fork")).files[0].path
        ),
        "nise": lambda: convert([nise], new_folder(), Options(grid="O8")).files[0].path,
        "tm5": lambda: convert([tm5], new_folder(), Options(grid="O8"), types=types).files[0].path,
        "check": lambda: admission.check(old, new_folder(), admission.Terms(types=types)).bundles[0].name,
        "compare": lambda: admission.compare(old, new, TYPES["LUT_AAI___"]),
        "fields": lambda: (quicklook.list_fields(met), quicklook.list_fields(nise)),
        "sample": lambda: len(snow(DAY)) > 1000,
    }
    alone = {name: call() for name, call in calls.items()}
    names = [*calls, "grib", "grib", "grib"] * 3
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda name: calls[name](), names))
    for name, result in zip(names, results, strict=True):
        if name in ("grib", "forked"):
            assert_holds(result, content)
        elif name in ("nise", "tm5"):
            expected = read(alone[name])
            assert all((values == expected[key]).all() for key, values in read(result).items())
        else:
            assert result == alone[name]


@pytest.mark.slow
def test_calls_from_many_threads_give_what_each_gives_alone(tmp_path):
    command = [sys.executable, "-m", "tests.converters.test_threads", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "HDF5" not in done.stderr


if __name__ == "__main__":
    call_everything_at_once(Path(sys.argv[1]))
