"""The answer to one AdmissionReview. The webhook's configuration decides which pods are sent."""

import base64

import orjson

from fogmarket.api.names import DEFAULT_SCHEDULERS, ENROLLED_ANNOTATION, PROBE_LABEL, SCHEDULER_NAME
from fogmarket.records.bodies import Body, dig
from fogmarket.records.enrolment import WebhookAnswer


def answer_review(review: Body, answer: WebhookAnswer) -> Body:
    """No pod is ever refused, other than the operator's probe."""
    request = review["request"]
    pod, response = request["object"], {"uid": request["uid"], "allowed": True}
    if request.get("dryRun") and dig(pod, "metadata", "labels", PROBE_LABEL):
        response |= {"allowed": False, "status": {"message": answer.value}}
    elif patch := _patch(pod, is_admitting=answer is WebhookAnswer.ADMITTING):
        encoded = base64.b64encode(orjson.dumps(patch)).decode()
        response |= {"patchType": "JSONPatch", "patch": encoded}
    return {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}


def _patch(pod: Body, *, is_admitting: bool) -> list[Body]:
    annotations = dict(dig(pod, "metadata", "annotations") or {})
    scheduler = pod["spec"].get("schedulerName") or DEFAULT_SCHEDULERS[0]
    is_ours = scheduler == SCHEDULER_NAME
    if not is_admitting:
        # The policy of an earlier release has had its turn, or this is a copy of an enrolled pod.
        if not (is_ours and annotations.pop(ENROLLED_ANNOTATION, None)):
            return []
        scheduler = DEFAULT_SCHEDULERS[0]
    elif pod["spec"].get("nodeName"):
        # Without our scheduler's name, it shows that we did not place it.
        annotations[ENROLLED_ANNOTATION] = "nodeName"
        scheduler = DEFAULT_SCHEDULERS[0] if is_ours else scheduler
    elif scheduler in DEFAULT_SCHEDULERS:
        annotations[ENROLLED_ANNOTATION], scheduler = "true", SCHEDULER_NAME
    else:
        return []
    return [
        {"op": "add", "path": "/metadata/annotations", "value": annotations},
        {"op": "add", "path": "/spec/schedulerName", "value": scheduler},
    ]
