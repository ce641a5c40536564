"""Say which files of an earlier resolution have been withdrawn or corrected since."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Name, Parameters, TheDeployment
from auxstage.api.documents import Moment, RemovalDocument
from auxstage.campaigns.view import campaign_view
from auxstage.lifecycle.recheck import ListedFile, recheck, recheck_in

router = APIRouter(tags=["selection"], route_class=LimitedRoute)


class AskedFile(Parameters):
    """A file as a resolution listed it."""

    product: Name = Field(description="The id of its product.")
    name: Name
    sha256: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")


class RecheckRequest(Parameters):
    """The files to check."""

    files: list[AskedFile] = Field(max_length=10_000)
    campaign: Name | None = Field(None, description="A correction that it does not see is no finding.")


class FindingDocument(AskedFile):
    """A file that is withdrawn or corrected, or that this service never had."""

    state: Literal["withdrawn", "corrected", "unknown"]
    withdrawal: RemovalDocument | None


class RecheckDocument(BaseModel):
    """Those of the files that should not be used without thought."""

    files: list[FindingDocument]
    as_of: Moment


@router.post("/resolve/recheck")
def recheck_files(asked: RecheckRequest, deployment: TheDeployment) -> RecheckDocument:
    """List those of these files that are withdrawn or corrected by now. It changes nothing."""
    listed = [ListedFile(**file.model_dump()) for file in asked.files]
    with deployment.catalog.read() as tx:
        missions = deployment.packs.at(tx)
        if asked.campaign is None:
            findings = recheck(tx, missions, listed)
        else:
            findings = recheck_in(campaign_view(deployment, tx, asked.campaign, True), tx, missions, listed)
        found = [
            FindingDocument(
                **file._asdict(),
                state=state,
                withdrawal=RemovalDocument(**withdrawal._asdict()) if withdrawal else None,
            )
            for file, state, withdrawal in findings
        ]
    return RecheckDocument(files=found, as_of=tx.at)
