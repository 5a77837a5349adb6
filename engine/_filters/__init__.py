"""One module or package for each filter."""
