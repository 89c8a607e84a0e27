"""Claims, notebook runs, sweeps, the book and the HTML reports."""
