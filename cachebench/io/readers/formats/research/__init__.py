"""The formats of other cache simulators."""
