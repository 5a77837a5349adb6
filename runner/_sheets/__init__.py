"""Pictures for people to look at: previews, comparisons and sweeps."""
