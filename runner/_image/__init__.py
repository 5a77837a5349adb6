"""What the axes, values and holes of an image mean."""
