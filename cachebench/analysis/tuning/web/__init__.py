"""Advice for nginx and Varnish."""
