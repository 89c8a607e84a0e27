"""What the notebooks use: ``Chapter``, the explorers and the claims."""
