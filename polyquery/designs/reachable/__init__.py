"""The settings that a rig can reach: steps, candidates and regions, and moving points among them."""
