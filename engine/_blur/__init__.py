"""Point spread functions: describing, computing and measuring them, and convolving with them."""
