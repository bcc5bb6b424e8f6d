"""Models of real cache servers, with their own settings."""

SERVERS: dict[str, str] = {}
