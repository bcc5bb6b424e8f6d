"""Several caches: the trace is split by node, each part is replayed, and the misses are merged.

options   --nodes, --route and --shield
nodes     one policy on a fleet, in this process
figures   what a fleet adds to a result
cluster   each node's files on a Dask worker
"""
