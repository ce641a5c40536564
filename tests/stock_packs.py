"""Load the stock packs once for the hundreds of services that the tests open in one process."""

from functools import cache
from unittest.mock import patch

from auxstage.deployment.declared_types import declared_types
from auxstage.missions.packs import load_missions


@cache
def _stock():
    missions = load_missions()
    return missions, declared_types(missions)


def stock_packs_loaded_once():
    """Return a context in which a deployment that has no packs of its own opens with the shared ones."""
    missions, types = _stock()
    return patch.multiple(
        "auxstage.deployment.deployment",
        load_missions=lambda folder: load_missions(folder) if folder else missions,
        declared_types=lambda given: types if given is missions else declared_types(given),
    )
