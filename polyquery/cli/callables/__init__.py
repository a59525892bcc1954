"""What `approx` can call: a formula, a Python function or a program."""
