"""Advice for Redis, Valkey and memcached."""

from cachebench.analysis.tuning.key_value.memcached import MemcachedAdvisor
from cachebench.analysis.tuning.key_value.redis import RedisAdvisor

__all__ = ["MemcachedAdvisor", "RedisAdvisor"]
