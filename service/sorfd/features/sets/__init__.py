"""Sets of rows: their summaries, and the drift between two of them."""
