"""What every stage shares: errors, units, safe writing, progress, compiling and results."""
