"""The kinds of polynomial behind one `Model` protocol, and the record of a fit."""
