"""Models of real cache servers, with their own settings."""

SERVERS = {
    "nginx": "servers.nginx.Nginx",
    "varnish": "servers.varnish.Varnish",
    "redis": "servers.redis.Redis",
    "valkey": "servers.redis.Valkey",
    "memcached": "servers.memcached.Memcached",
}
