"""Policies that see the future, and so bound those that load on a miss."""
