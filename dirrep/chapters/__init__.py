"""What the notebooks use: ``Chapter``, the explorers and the claims.

The three names here are how a running notebook and ``dirrep.batch`` talk to each other.
"""

#: The environment variable that tells a notebook where to save its figures.
FIGURES_VARIABLE = "DIRREP_FIGURES"
#: The key of a notebook's results in the metadata of its outputs.
RECORD_KEY = "dirrep"
#: Ends a caption, until the book's build replaces it with links to the figure's files.
FIGURE_MARK = "<!--figure:{}-->"
