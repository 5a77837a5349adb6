"""The arithmetic of one pixel, as C headers that both backends include."""
