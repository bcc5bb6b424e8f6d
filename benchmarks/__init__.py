"""Speed and memory, as ratios to libCacheSim in the same run. See docs/evidence/performance.md."""
