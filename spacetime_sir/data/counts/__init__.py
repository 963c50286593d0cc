"""From rows to new counts by region and period, with an account of every repair."""
