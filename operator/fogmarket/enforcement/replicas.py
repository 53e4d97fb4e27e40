"""`spec.replicas`, for a PodDisruptionBudget that counts from the scale of the pods' owner.

It is written only while such a budget covers the pods, since it is a write to a tenant's spec.
"""

from fogmarket.acting.actions import Annotate, Scale
from fogmarket.acting.round_state import RoundState
from fogmarket.api.names import REPLICAS_ANNOTATION, WAKE_ANNOTATION
from fogmarket.clearing.service_plans import ServicePlan


def keep_replicas(state: RoundState, plan: ServicePlan) -> None:
    service = plan.service
    budgets = state.clearing.snapshot.disruption_budgets.get(service.namespace, ())
    pods = state.sized_pods_of(service) if budgets else []
    budgets = [b for b in budgets if b.needs_scale and any(b.covers(pod.labels) for pod in pods)]
    # Pods that are yet to go count too: with 0 replicas, a budget would let none of them.
    wanted = len(plan.grants) * (not service.mode.selects_pods)
    replicas = max(wanted, len(pods)) if budgets else None
    pod = next((each for each in pods if budgets and each.live), None)
    if replicas != service.replicas:
        state.actions.append(Scale(service, replicas))
    # Kubernetes looks at a budget again when one of its pods changes, but not when a scale does.
    elif pod and pod.sizing and pod.sizing.replicas != str(replicas):
        state.actions.append(Annotate(pod, {REPLICAS_ANNOTATION: str(replicas)}))
    # Nor does it try again by itself, though it fails for 30 s after our CRD is installed.
    elif pod and any(each.has_failed for each in budgets):
        pause = state.history.backoffs.get(what := ("budget", service.uid))
        if pause is None or pause.retry_at <= state.now:
            pause = state.history.back_off(what, "", "", state.now, first=2, longest=300)
            state.actions.append(Annotate(pod, {WAKE_ANNOTATION: f"{state.now:.3f}"}))
        state.look_again_at(pause.retry_at)
