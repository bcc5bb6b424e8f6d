"""The last stage: fields -> a Trace, with an account of the rows that are not in it."""
