"""Search the catalog, and register products that are kept elsewhere."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from auxstage.api import bodies
from auxstage.api.context import Caller, End, MissionName, Paging, Parameters, TheDeployment, Time
from auxstage.api.documents import Page, ProductDocument, RecordDocument, page_end, product_json, respond
from auxstage.api.statistics import MeasuredRecordDocument
from auxstage.approvals import asking
from auxstage.baselines import comparison
from auxstage.campaigns.view import campaign_view
from auxstage.catalog import files, lookup, products, removals
from auxstage.catalog.database import Transaction
from auxstage.converters.interface import Change
from auxstage.ingest.instructions import Reason
from auxstage.missions.packs import Missions
from auxstage.products import entries, registration
from auxstage.selection.windows import Window

router = APIRouter(tags=["products"])


class SearchParameters(Paging):
    """Which products to search for."""

    mission: MissionName = None
    type: str | None = None
    file_class: str | None = None
    start: End | None = None
    stop: End | None = None
    as_of: Time | None = None
    state: removals.Shown = Field("available", description="With `all`, a poller also learns what went.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}(-[0-9]{1,18})?$")


class ShowParameters(Parameters):
    """The moment as of which to show a product."""

    as_of: Time | None = None


class CompareParameters(Parameters):
    """What to compare a product with: a mode's active product, or a named one."""

    mode: str | None = None
    against: str | None = None
    campaign: str | None = None


class RegisterParameters(Parameters):
    """The instructions that go for all entries of a registration."""

    mission: str | None = Field(None, description="By default, that of each name, or else of its type.")
    activate: bool = Field(False, description="Activate the semi-static ones, in one baseline.")
    force: bool = Field(False, description="Go back to what was corrected. Needs a reason.")
    reason: Reason | None = None


class RegistrationDocument(BaseModel):
    """The registered products, with how many were added, corrected or already known."""

    products: list[ProductDocument]
    """One for each entry, in their order."""
    added: int
    corrected: int
    known: int
    baselines: list[int]
    warnings: list[str]


class ComparisonDocument(BaseModel):
    """How a product differs from one other."""

    against: ProductDocument
    modes: list[str]
    replaces: bool
    changes: list[Change]


class ComparisonList(BaseModel):
    """A product, with its comparisons."""

    product: ProductDocument
    comparisons: list[ComparisonDocument]
    """Empty if nothing of its type is active."""


class ProductPage(Page):
    """A page of products."""

    products: list[RecordDocument]


@router.get("/products")
def search_products(
    query: Annotated[SearchParameters, Query()], deployment: TheDeployment, request: Request
) -> ProductPage:
    """Search products, in the order of their last change. Ask again with `cursor` for what is new since."""
    if query.start and query.stop:
        Window.around(query.start, query.stop)
    after = removals.Position(*map(int, (query.cursor or "0").split("-")))
    with deployment.catalog.read(query.as_of) as tx:
        wanted = _search_of(tx, deployment.packs.at(tx), query)
        changes = removals.changes(tx, wanted, query.state, after, query.limit + 1)
    found = {
        f"{position.version}-{position.removal}".removesuffix("-0"): record
        for position, record in changes.items()
    }
    listed = [RecordDocument.of_record(record, request) for record in list(found.values())[: query.limit]]
    return ProductPage(products=listed, **page_end(found, query, request))


def _search_of(tx: Transaction, missions: Missions, query: SearchParameters) -> products.Search:
    """Return the search that a query asks for. It may name what products have, and no pack declares."""

    def is_stored(**filters: Any) -> bool:
        return products.any_ever(tx, products.Search(**filters))

    name, type_, file_class = query.mission, query.type or None, query.file_class or None
    mission = missions.mission_of(name) if name and is_stored(mission=name) else missions.named(name)
    if type_ and type_ not in mission.types and not is_stored(mission=mission.name, type=type_):
        type_ = mission.type_named(type_)
    if file_class and (
        file_class in mission.class_named
        or not is_stored(mission=mission.name, type=type_, file_class=file_class)
    ):
        file_class = mission.class_named(file_class)
    return products.Search(
        mission=mission.name, type=type_, file_class=file_class, start=query.start, stop=query.stop
    )


@router.post(
    "/products",
    response_model=RegistrationDocument,
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/json": {"schema": entries.SCHEMA}}}
    },
)
async def register_products(
    query: Annotated[RegisterParameters, Query()], deployment: TheDeployment, caller: Caller, request: Request
) -> Response:
    """Register products that are kept elsewhere, all or none. Registering again is harmless."""
    if query.activate or query.force:
        bodies.require_operator(caller)
    asking.check_arrival(deployment.settings, activate=query.activate)
    body = await bodies.read_body(request, bodies.LARGEST_REGISTRATION)
    base_url = str(request.base_url)

    # The answer is serialised in the thread too: for a full list it would hold up every other request.
    def answer() -> Response:
        listed = entries.read_entries(body, deployment.current_missions(), query.mission)
        result = registration.register(
            deployment, listed, caller.name, query.reason, activate=query.activate, force=query.force
        )
        documents = [product_json(product, base_url) for product in result.products]
        return respond({**vars(result), "products": documents})

    return await run_in_threadpool(answer)


@router.get("/products/{name}", response_model_exclude_unset=True)
def show_product(
    name: str, query: Annotated[ShowParameters, Query()], deployment: TheDeployment, request: Request
) -> MeasuredRecordDocument:
    """Show a product by its name, a name that it has outgrown, or its id, even if withdrawn or expired.

    Each file comes with the statistics of its values.
    """
    with deployment.catalog.read(query.as_of) as tx:
        record = lookup.find_record(tx, name)
        details = files.details_by_file(tx, record.product.files)
    return MeasuredRecordDocument.measured(record, details, request)


@router.get("/products/{name}/comparison")
def compare_product(
    name: str, query: Annotated[CompareParameters, Query()], deployment: TheDeployment, request: Request
) -> ComparisonList:
    """Show how a product differs from the active one of its type, or from `against`. It reads both files."""
    campaign = None
    if query.campaign is not None:
        with deployment.catalog.read() as tx:
            view = campaign_view(deployment, tx, query.campaign)
        # It refuses a mode that is not the campaign's.
        view.mode_named(query.mode)
        campaign = view.campaign
    product, found = comparison.compare(deployment, name, query.mode, query.against, campaign)
    listed = [
        ComparisonDocument(**{**vars(compared), "against": ProductDocument.of(compared.against, request)})
        for compared in found
    ]
    return ComparisonList(product=ProductDocument.of(product, request), comparisons=listed)
