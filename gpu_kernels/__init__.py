"""The kernel source, and the CuPy launcher that runs it on a GPU."""
