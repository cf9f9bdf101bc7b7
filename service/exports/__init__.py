"""Results and data as CSV."""
