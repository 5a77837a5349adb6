"""`denoise` and `measure_noise`. filter.py chooses the model, and profiled.py is the usual one."""
