"""Tell a product from a sidecar where a pack's type has files that look like one, such as XML or pictures."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath

from auxstage.converters import configuration, plugins
from auxstage.converters.admission import identity
from auxstage.converters.admission.terms import AdmissionOptions, Claims
from auxstage.converters.interface import InputError, Source
from auxstage.converters.sidecars import DOCUMENT, Sidecar, as_sidecar

_BINARY_FORMATS = ("netcdf", "netcdf-or-zip", "nise", "envisat")
_TEXT_FORMATS = (*configuration.SYNTAXES, "any")


def is_product(options: AdmissionOptions, sidecar: Sidecar, files: Sequence[Source]) -> bool:
    """Return whether what looks like a sidecar can be a file of a declared type, and so must be checked."""
    source, name = sidecar.source, identity.own_name(sidecar.source)
    plugged_in = {type_.format for type_ in options.types if type_.is_plugged_in}
    if any(plugins.load(format_).recognises(sidecar.head) for format_ in sorted(plugged_in)):
        return True
    by_name = conventional = None
    with suppress(InputError):
        conventional = identity.read_conventional_name(source)
        by_name = identity.claims_for(source, Claims(mission=options.claims.mission), options.types)[1]
    candidates = identity.types_of_mission(options.types, options.claims.mission)
    declared = by_name or next((type_ for type_ in candidates if type_.name == options.claims.type), None)
    if declared is None or declared.format in _BINARY_FORMATS:
        return False
    if declared.format in _TEXT_FORMATS and not configuration.recognises(sidecar.head):
        return False
    if any(pattern.fits(name) and not pattern.fits(sidecar.subject) for pattern in declared.names):
        return True
    if any(sidecar.checksums()) or sidecar.subject in map(identity.own_name, files):
        return False
    if conventional:
        # Beside X.cfg, both X.cfg.json and X.json would take its slot.
        stems = (PurePosixPath(identity.own_name(file)).stem for file in files if not as_sidecar(file))
        return not PurePosixPath(sidecar.subject).suffix and sidecar.subject not in stems
    # The type that a sender gives an archive is not meant for its README.
    return bool(by_name) or len(files) == 1 or sidecar.kind != DOCUMENT
