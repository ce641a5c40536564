"""Keep apart the tables whose names are generated, so that none is taken for a correction of another."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from auxstage.catalog import products
from auxstage.catalog.database import Transaction
from auxstage.converters.admission.terms import Admission, Bundle
from auxstage.converters.names import compact_time, read_name
from auxstage.missions.packs import Missions
from auxstage.storage.store import sha256_of


def checksums_of(admitted: Admission, missions: Missions, known: Mapping[Path, str]) -> dict[Path, str]:
    """Return the checksums, by path, of the admitted tables whose names are generated."""
    paths = (bundle.files[0].path for bundle in admitted.bundles if _is_generated(bundle, missions))
    return {path: known.get(path) or sha256_of(path) for path in paths}


def with_free_names(
    tx: Transaction, admitted: Admission, checksums: Mapping[Path, str], missions: Missions
) -> Admission:
    """Return an admission in which no table has a generated name that another file has had.

    Such a table's generation time moves on to the first second whose name is free.
    """

    def renamed(bundle: Bundle) -> Bundle:
        file = bundle.files[0]
        own = (checksums[file.path],)
        while any(other.checksums != own for other in products.ever_named(tx, file.name).values()):
            later = file.generated_at + timedelta(seconds=1)
            start, _, end = file.name.rpartition(compact_time(file.generated_at))
            file = replace(file, generated_at=later, name=f"{start}{compact_time(later)}{end}")
        return Bundle.of([file])

    bundles = (renamed(bundle) if _is_generated(bundle, missions) else bundle for bundle in admitted.bundles)
    return replace(admitted, bundles=tuple(bundles))


def _is_generated(bundle: Bundle, missions: Missions) -> bool:
    """Return whether a bundle is a table whose name has a generation time that nobody gave it."""
    file = bundle.files[0]
    is_table = missions.named(file.mission).types[file.type].semi_static
    return is_table and len(bundle.files) == 1 and not file.is_time_given and bool(read_name(file.name))
