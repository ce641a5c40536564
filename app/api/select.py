"""One policy, applied to the letter."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from auxstage.api.context import Duration, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, ProductDocument
from auxstage.catalog import baselines, products
from auxstage.selection.baselines import select_with_baseline
from auxstage.selection.policies import policy_named
from auxstage.selection.windows import Window, moment

router = APIRouter(tags=["selection"])


class SelectParameters(Parameters):
    type: str
    policy: str
    start: Time
    stop: Time
    t0: Duration | None = None
    t1: Duration | None = None
    mission: str = "S5P"
    file_class: str | None = None
    mode: str | None = None
    as_of: Time | None = None


class Selection(BaseModel):
    products: list[ProductDocument]
    as_of: Moment
    """Asking with it gives this answer again."""


@router.get("/select")
def select(
    query: Annotated[SelectParameters, Query()], deployment: TheDeployment, request: Request
) -> Selection:
    """The products that a policy picks for the window from `start - t0` to `stop + t1`."""
    mission, policy = deployment.missions.named(query.mission), policy_named(query.policy)
    window = Window.around(query.start, query.stop, query.t0 or timedelta(0), query.t1 or timedelta(0))
    type_ = mission.type_named(query.type)
    file_class = mission.class_named(query.file_class) if query.file_class else None
    mode = mission.mode_named(query.mode) if query.mode else None
    start, stop = map(moment, window.reach)
    near = products.Search(mission=mission.name, type=type_, file_class=file_class, start=start, stop=stop)
    with deployment.catalog.read(query.as_of) as tx:
        members = baselines.active_members(tx, mission.name, mission.baseline_modes(type_, mode)).values()
        held = [p for p in members if p.type == type_ and file_class in (None, p.file_class)]
        found = products.search(tx, near).values()
    published = [p for p in found if file_class or not mode or mission.modes_served(p.file_class)]
    chosen = select_with_baseline(policy, window, published, held, mode)
    return Selection(products=[ProductDocument.of(product, request) for product in chosen], as_of=tx.at)
