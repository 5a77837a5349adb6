"""Types, errors, arguments, grids and buffers: what all other parts of the engine use."""
