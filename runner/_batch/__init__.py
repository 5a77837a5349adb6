"""Many images: on threads or on a cluster, with a record of what was done."""
