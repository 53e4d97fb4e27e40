"""The names under which fogmarket appears in a cluster."""

from typing import Final

GROUP: Final = "fogmarket.io"
VERSION: Final = "v1alpha1"
API_VERSION: Final = f"{GROUP}/{VERSION}"

PRICES_ANNOTATION: Final = f"{GROUP}/prices"
QUOTA_ANNOTATION: Final = f"{GROUP}/quota"

# A node states its bandwidth under the key; demands, quotas and prices use the short name.
BANDWIDTH_KEY: Final = f"{GROUP}/bandwidth"
BANDWIDTH: Final = "bandwidth"

SCHEDULER_NAME: Final = "fogmarket"
MARKET_NAME: Final = "default"
