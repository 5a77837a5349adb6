"""What a filter may ask of a backend: kernels, graphs of them, and the protocol."""
