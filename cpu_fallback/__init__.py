"""The CPU back ends: the kernel source built with vectors, and NumPy."""
