"""The names under which fogmarket appears in a cluster."""

from typing import Final

GROUP: Final = "fogmarket.io"
VERSION: Final = "v1alpha1"
API_VERSION: Final = f"{GROUP}/{VERSION}"

PRICES_ANNOTATION: Final = f"{GROUP}/prices"
QUOTA_ANNOTATION: Final = f"{GROUP}/quota"
PLACEABLE_CONDITION: Final = f"{GROUP}/Placeable"
WAKE_ANNOTATION: Final = f"{GROUP}/woken"

MIN_PODS_ANNOTATION: Final = f"{GROUP}/min-pods"
GROUP_ANNOTATION: Final = f"{GROUP}/group"
DEPENDED_ON_ANNOTATION: Final = f"{GROUP}/depended-on"

ENROLL_LABEL: Final = f"{GROUP}/enroll"
ENROLLED_ANNOTATION: Final = f"{GROUP}/enrolled"
"""The webhook or the admission policy puts it on the pods that it changes."""
ENROLL_POLICY: Final = "fogmarket-enroll"
ENROLL_WEBHOOK: Final = "zz-fogmarket-enroll"
"""Webhooks run in the order of their names, and others may want a pod for their own scheduler."""
SUPERSEDED_ANNOTATION: Final = f"{GROUP}/superseded"
"""On the policy's binding, which an upgrade keeps until the webhook works."""
PROBE_LABEL: Final = f"{GROUP}/probe"

PREEMPTION_TAINT: Final = "status-taint.cluster-autoscaler.kubernetes.io/fogmarket"
"""cluster-autoscaler takes a taint with this prefix for a passing state of the node."""
UNTRACKED_ANNOTATION: Final = f"{GROUP}/untracked"
"""On a Job's pod whose finalizer we have taken off, so that it can be put back after a crash."""
MANAGED_BY_LABEL: Final = "app.kubernetes.io/managed-by"

# On sized pods.
SERVICE_LABEL: Final = f"{GROUP}/service"
UNITS_ANNOTATION: Final = f"{GROUP}/units"
UNITS_VOLUME: Final = "fogmarket-units"
NODE_ANNOTATION: Final = f"{GROUP}/node"
CONTAINER_ANNOTATION: Final = f"{GROUP}/sized-container"
REVISION_ANNOTATION: Final = f"{GROUP}/revision"
FIRST_BANDWIDTH_ANNOTATION: Final = f"{GROUP}/bandwidth-at-start"
FIRST_BANDWIDTH_VARIABLE: Final = "FOGMARKET_BANDWIDTH_AT_START"
SIZE_CLASS_LABEL: Final = f"{GROUP}/size-class"
REPLICAS_ANNOTATION: Final = f"{GROUP}/replicas"
BANDWIDTH_ANNOTATIONS: Final = ("kubernetes.io/ingress-bandwidth", "kubernetes.io/egress-bandwidth")

# A node states its bandwidth under the key; demands, quotas and prices use the short name.
BANDWIDTH_KEY: Final = f"{GROUP}/bandwidth"
BANDWIDTH: Final = "bandwidth"

USAGE_METRIC: Final = "fogmarket_usage_resource_seconds_total"
USAGE_CLOCK_METRIC: Final = "fogmarket_usage_covered_seconds_total"

TOKEN_AUDIENCE: Final = "fogmarket"
SCHEDULER_NAME: Final = "fogmarket"
DEFAULT_SCHEDULERS: Final = ("default-scheduler", "gke.io/optimize-utilization-scheduler")
MARKET_NAME: Final = "default"
