"""The weights of the trained models. `make train` writes them."""
