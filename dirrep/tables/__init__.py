"""From the files that users bring to labelled z-scores, and from results back to files."""
