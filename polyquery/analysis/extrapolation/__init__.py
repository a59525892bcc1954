"""Which parts of the domain the rows or calls cover, and where a fit only extrapolates."""
