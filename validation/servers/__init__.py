"""Runs real nginx, Varnish, Redis and memcached on loopback, and compares the models with them."""
