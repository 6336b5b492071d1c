"""How a map is stored: its file, and the arrays that a fitted map has learnt."""
