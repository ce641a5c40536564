"""Certify files that are kept unread. Their name or their sender says what they are."""

import hashlib
from dataclasses import replace
from pathlib import PurePath

from auxstage.converters.admission import identity
from auxstage.converters.admission.certification import Findings, with_defaults
from auxstage.converters.admission.terms import AdmissionOptions, Claims, DeclaredType
from auxstage.converters.formats import HTML_PAGE, OpenedFile
from auxstage.converters.interface import Output, Source


def certify(
    opened: OpenedFile, claimed: Claims, declared: DeclaredType, options: AdmissionOptions, findings: Findings
) -> Output:
    """Describe a file of an opaque type from its claims alone.

    An HTML page is a mismatch, and a dynamic type's file with an incomplete validity gets a warning.
    """
    source = opened.source
    if opened.looks_like == HTML_PAGE:
        findings.mismatches.append(f"{source.name}: is {HTML_PAGE}. Fetch it again.")
    if not declared.semi_static and None in (claimed.validity_start, claimed.validity_stop):
        findings.warnings.append(
            f"{source.name}: its validity is not given in full, so it has an open end. If that is wrong,"
            " withdraw it, and deliver it with --validity-start and --validity-stop."
        )
    file = with_defaults(source, claimed, declared, options, findings)
    extension = identity.extension_of(PurePath(identity.own_name(source)))
    return replace(file, name=identity.provider_name(source, declared) or file.name + extension)


def summary(source: Source) -> dict[str, str]:
    """Return what two opaque files are compared by: their checksum and size."""
    with source.path.open("rb") as file:
        return {"SHA-256": hashlib.file_digest(file, "sha256").hexdigest(), "size": f"{file.tell():,} bytes"}
