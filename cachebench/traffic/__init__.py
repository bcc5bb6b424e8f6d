"""Models of traffic, their fitting, and synthesis."""
