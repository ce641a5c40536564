"""What the exchange does in the background."""

from auxstage.ingest.chores import Chore
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.uploads import Receiver


def chores(deployment: Deployment, receive: Receiver) -> list[Chore]:
    return []
