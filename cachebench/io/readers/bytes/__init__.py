"""The first stage: a file -> blocks of whole lines, without compression, encoding or wrappers."""
