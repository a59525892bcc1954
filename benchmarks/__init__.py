"""Timings and errors beside other packages. Run each as a module, from the top of the repository."""
