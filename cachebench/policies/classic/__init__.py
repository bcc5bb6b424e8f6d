"""The field's eviction policies, which see only past requests."""
