"""Who is evicted for whom. Each such decision is a Preemption, stored in the FogMarket."""
