"""What the timer policies share. Each stores an item at some ages, and fills the cache on average.

Items do not compete for room, so each is replayed alone, along its own requests.
"""
