"""The access logs of web servers, proxies and CDNs."""
