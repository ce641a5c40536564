"""Admission of a file in this process, under the stock packs and perhaps one more."""

import io
import tempfile
import tomllib
import zipfile
from pathlib import Path

import pytest

from auxstage.converters import InputError, Source, admission
from auxstage.converters.admission.terms import AdmissionOptions, Claims
from auxstage.deployment.declared_types import declared_types
from auxstage.missions.packs import OUR_PACKS, join
from auxstage.missions.reading import read_folder

STOCK = read_folder(OUR_PACKS)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


class Admitter:
    def __init__(self, folder, pack=None):
        extra = {Path("own.toml"): tomllib.loads(pack)} if pack else {}
        self.folder, self.types = folder, declared_types(join(STOCK | extra, processors=False))

    def admit(self, name, content, force=False, **claims):
        scratch = Path(tempfile.mkdtemp(dir=self.folder))
        (scratch / "body").write_bytes(content)
        terms = AdmissionOptions(types=self.types, claims=Claims(**claims), force=force)
        return admission.check(Source(scratch / "body", name), scratch, terms)

    def file(self, *arguments, **options):
        ((file,),) = (bundle.files for bundle in self.admit(*arguments, **options).bundles)
        return file

    def refusal(self, name, *arguments, **options):
        with pytest.raises(InputError) as raised:
            self.admit(name, *arguments, **options)
        assert str(raised.value).startswith(name)
        return str(raised.value)
