"""Formats that are only a layout of fields. Each is a row of data, and needs no code of its own."""
