"""What the commands do: replay, inspect, predict, tune and sweep."""
