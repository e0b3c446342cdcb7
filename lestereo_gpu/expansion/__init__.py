"""Local expansion moves: Algorithms 1 and 2, the pyramid, and the three optimisers."""
