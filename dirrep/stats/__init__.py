"""The mathematics. It needs NumPy and SciPy only, and touches no file or screen."""
