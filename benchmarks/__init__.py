"""Speed, as ratios to a baseline measured in the same run. See the book's page on speed."""
