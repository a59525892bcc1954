"""From a specification and some rows to a record, and `fit_data` on top of that."""
