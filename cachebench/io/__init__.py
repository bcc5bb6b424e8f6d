"""Traces from files and live servers, and back to files."""
