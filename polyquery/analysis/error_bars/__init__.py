"""The covariance of the coefficients, and the band around a fit."""
