"""The optimal causal policy and its simpler forms, which rank items by a model's hazard."""

HAZARD_POLICIES = (
    "optimal",
    "optimal:prefetch=false",
    "threshold",
    "ttl",
    "prefetch",
    "fixed-ttl",
    "static",
)
