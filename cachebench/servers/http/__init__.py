"""What the web caches share: variables and regular expressions, responses, and evidence in logs."""
