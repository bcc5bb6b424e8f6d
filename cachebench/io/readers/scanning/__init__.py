"""Text as stretches of one buffer, and the compiled loops that search it. Every stage uses them."""
