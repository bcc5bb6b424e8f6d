"""The hazard policies under the Markov model, which learns of each key from its past alone.

filtered    what the model expects after each request of a replay
ranking     `optimal`: every request's rank, in one pass
timers      `threshold`, `ttl` and `prefetch`
"""
