"""What every other folder shares: argument checks, inputs, wording, pages, plots and files."""
