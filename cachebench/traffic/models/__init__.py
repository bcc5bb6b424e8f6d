"""What traffic can be: families of gaps, models and their files, and synthesis from them."""
