"""An agent proves itself with a ServiceAccount token that was made for us alone."""

import logging

from fogmarket.api.names import TOKEN_AUDIENCE
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.records.services import ServiceRecord

logger = logging.getLogger(__name__)

_REVIEWS = "/apis/authentication.k8s.io/v1/tokenreviews"


def account_of(service: ServiceRecord | None) -> str | None:
    """The user name of the ServiceAccount that speaks for a private service."""
    if service is None or service.spec is None or service.spec.private is None:
        return None
    return f"system:serviceaccount:{service.namespace}:{service.spec.private.service_account_name}"


async def holder_of(client: Client, token: str) -> str | None:
    review = {"spec": {"token": token, "audiences": [TOKEN_AUDIENCE]}}
    try:
        status = (await client.request("POST", _REVIEWS, review)).get("status") or {}
    except ClusterError as error:
        logger.warning("an agent's token could not be reviewed: %s", error)
        return None
    # An authenticator that knows nothing of audiences answers without ours.
    if status.get("authenticated") and TOKEN_AUDIENCE in (status.get("audiences") or ()):
        return str(status["user"]["username"])
    return None
