"""What noisy rows say of a model: its effects, its adequacy, and the limits for a new reading."""
