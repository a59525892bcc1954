"""The mean and variance of a fit, and the variables' shares of that variance."""
