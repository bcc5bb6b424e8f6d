"""The optimal causal policy and its simpler forms, which rank items by a model's hazard."""
