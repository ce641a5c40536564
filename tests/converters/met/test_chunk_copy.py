from dataclasses import replace

import h5py
import pytest

from auxstage.converters import Options, convert, met
from auxstage.converters.met.content import Content
from tests.forecast_files import assert_holds, profile


def joined(write, out, contents, options):
    made = [convert(write(content), out / str(n), options).files[0] for n, content in enumerate(contents)]
    sources = [(file.path, Content.from_json(file.details)) for file in made]
    whole = replace(sources[0][1], fields={k: v for _, held in sources for k, v in held.fields.items()})
    return made, met.join(whole, "OFFL", sources, out, lambda done, total: None)


def test_joined_file_has_the_very_chunks_of_its_steps(write, out):
    contents = [profile(step, (1, 137), order=400) for step in (3, 6)]
    steps, whole = joined(write, out, contents, Options(compress=9))
    assert_holds(whole.path, b"".join(contents))
    with h5py.File(steps[1].path) as step, h5py.File(whole.path) as file:
        second = step["t"].chunks[-1]
        assert file["t"].id.read_direct_chunk((1, 1, second)) == step["t"].id.read_direct_chunk(
            (0, 1, second)
        )


@pytest.mark.parametrize("options", [Options(shuffle=False), Options(compress=0)], ids=["plain", "raw"])
def test_steps_stored_with_other_filters_are_encoded_anew(write, out, options):
    contents = [profile(3, (1,)), profile(3, (137,))]
    assert_holds(joined(write, out, contents, options)[1].path, b"".join(contents))
