"""From an exact equilibrium to grants that can run: whole pods, whole GPUs, no useless crumbs."""

from fogmarket.market.rounding.packing import Packing, TeamOrder
from fogmarket.market.rounding.settling import round_shares, settle

__all__ = ["Packing", "TeamOrder", "round_shares", "settle"]
