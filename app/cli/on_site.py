"""What the commands share that work on a deployment's own catalog and store, and not over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from auxstage.cli.serve import read_settings
from auxstage.cli.terminal import Exit, fail

if TYPE_CHECKING:
    from auxstage.recovery.site import Site


@contextmanager
def open_site(data: Path | None, packs: Path | None = None) -> Iterator["Site"]:
    from auxstage.catalog.database import CatalogError
    from auxstage.missions.packs import PackError
    from auxstage.recovery.record import RecoveryError
    from auxstage.recovery.site import Site
    from auxstage.storage.store import StoreError

    try:
        yield Site(read_settings(data=data, packs=packs))
    except (RecoveryError, CatalogError, PackError) as error:
        fail(Exit.REJECTED, str(error))
    except StoreError as error:
        fail(
            Exit.UNREACHABLE, f"{error.filename}: {error.strerror}. Check it and its settings, and try again."
        )
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        fail(Exit.REJECTED, f"{place}{error.strerror}. Mend that, and try again.")
