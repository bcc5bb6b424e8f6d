"""The third stage: columns -> what they mean. Keys, times, sizes, operations and outcomes."""
