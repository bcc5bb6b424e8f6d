"""The logs of key-value caches. Reads are requests; writes and deletes are changes."""
