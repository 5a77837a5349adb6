"""Finding the images of a run, and opening one."""
