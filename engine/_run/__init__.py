"""Running a filter: the image on a device, its statistics, the plan, and the choice of device."""
