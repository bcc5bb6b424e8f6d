"""Containers that may hold any columns."""
