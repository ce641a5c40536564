"""`auxstage check`."""

import os
import signal
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from auxstage.cli.claims import claim_options, flags_to_parameters
from auxstage.cli.serve import packs_option
from auxstage.cli.terminal import ANY_PATH, Exit, fail, json_option, note, progress_bar, say, say_json
from auxstage.selection.times import format_end

if TYPE_CHECKING:
    from auxstage.converters.admission.terms import Admission, AdmissionOptions

_FACTS = ("mission", "type", "file_class", "validity_start", "validity_stop", "generated_at")


@click.command()
@click.argument("files", nargs=-1, required=True, type=ANY_PATH)
@claim_options
@click.option("--grid", help="Check GRIB as a service does that regrids it to this grid, such as N640.")
@packs_option
@json_option
def check(
    files: tuple[Path, ...], grid: str | None, packs: Path | None, as_json: bool, **claims: str | None
) -> None:
    """Certify files against their types, with no service. Lists every fault."""
    from auxstage.converters import Source
    from auxstage.converters.sidecars import as_sidecar

    options = _admission_options(flags_to_parameters(claims), packs, grid)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    has_product = len(files) > 1 and not all(as_sidecar(Source.of(file)) for file in files)
    passed = [_check(file, options, as_json, has_product) for file in files]
    if not all(passed):
        sys.exit(Exit.REJECTED)


def _check(file: Path, options: "AdmissionOptions", as_json: bool, may_be_sidecar: bool) -> bool:
    """Certify one file, print the result, and return whether it passed."""
    from auxstage.converters import InputError, Source, admission
    from auxstage.converters.earth_explorer import pairs
    from auxstage.converters.isolation import ChildError, Isolation
    from auxstage.converters.sidecars import SidecarError

    faults: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    products, pair = [], pairs.pair_of(file)
    try:
        with tempfile.TemporaryDirectory(prefix="auxstage-") as scratch, progress_bar("Checking") as progress:
            isolation = Isolation(start_method="fork")
            source = Source.of(file)
            if pair:
                source = Source(pairs.pack(pair, Path(scratch)), str(file.with_suffix(".tar")))
            admitted = admission.check(source, Path(scratch), options, progress=progress, isolation=isolation)
        products, warnings = _describe_products(admitted), admitted.warnings
    except InputError as error:
        if may_be_sidecar and isinstance(error, SidecarError):
            warnings = error.warnings
        else:
            faults = error.faults
    except ChildError as error:
        faults = (f"{file}: {error}",)
    except OSError as error:
        if pair and error.filename in map(str, pair):
            fail(
                Exit.REJECTED, f"{error.filename}: cannot be read ({error.strerror}). Check its permissions."
            )
        fail(
            Exit.REJECTED,
            f"{tempfile.gettempdir()}: {error.strerror or error}. Set TMPDIR to a folder with room.",
        )

    for label, lines in (("warning", warnings), ("error", faults)):
        for line in lines:
            note(f"{label}: {line}")
    if as_json:
        first = {fact: products[0][fact] if products else None for fact in ("name", *_FACTS)}
        say_json(first | {"products": products, "faults": faults, "warnings": warnings})
    else:
        for product in products:
            say(f"ok  {product['type']}  {product['name']}")
    return not faults


def _admission_options(claims: dict[str, str], packs: Path | None, grid: str | None) -> "AdmissionOptions":
    """Return the declared types and the user's claims, or exit if either is wrong."""
    from pydantic import ValidationError

    from auxstage.converters.admission.terms import AdmissionOptions
    from auxstage.deployment.declared_types import declared_types
    from auxstage.ingest.instructions import Instructions
    from auxstage.missions.packs import PackError, load_missions
    from auxstage.settings import Folders

    packs = packs or Folders().packs_folder
    try:
        # Our own rules need no check, and parsing them takes time.
        missions = load_missions(packs, processors=packs is not None)
        options = AdmissionOptions(
            types=declared_types(missions),
            claims=Instructions.model_validate(claims).normalised(missions).claims,
            takes_unknown_types=True,
        )
        return replace(options, forecast=replace(options.forecast, grid=grid))
    except PackError as error:
        fail(Exit.REJECTED, str(error))
    except ValidationError as error:
        fail(Exit.USAGE, " ".join(e["msg"].removeprefix("Value error, ") for e in error.errors()))
    except ValueError as error:
        fail(Exit.USAGE, str(error))


def _describe_products(admitted: "Admission") -> list[dict[str, Any]]:
    """Return the JSON of each product that the file holds."""
    from auxstage.converters.admission.terms import Bundle

    described = []
    for bundle in (*admitted.bundles, *(Bundle(part.name, (part,)) for part in admitted.parts)):
        facts = {"name": bundle.name, **vars(bundle.claims), "mission": bundle.files[0].mission or None}
        facts |= {key: format_end(facts[key]) for key in _FACTS[3:]}
        described.append(facts | {"files": [file.name for file in bundle.files]})
    return described
