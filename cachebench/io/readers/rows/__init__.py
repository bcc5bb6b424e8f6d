"""The second stage: lines, records or a frame -> batches of rows, in named columns of text."""
