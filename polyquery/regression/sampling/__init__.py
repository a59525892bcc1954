"""The paper: structures, their lifts and Lewis weights, and the coresets drawn by them."""
