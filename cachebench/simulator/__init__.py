"""What happens to a request: events, expiry, fetches, and the loop over a policy's steps."""
