"""Several caches: the trace is split by node, each part is replayed, and the misses are merged.

options   --nodes, --route and --shield
nodes     one policy on a fleet, in this process
shield    what the nodes pass on, and what is left of it for the origin
figures   what a fleet adds to a result
cluster   each node's files on a Dask worker, with that worker's jobs (remote) and the sum of what
          they send back (combining)
"""
