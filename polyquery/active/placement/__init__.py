"""The Lewis density that strategies and plans draw points from, and the weights of such points."""
