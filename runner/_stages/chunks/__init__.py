"""Images that are filtered chunk by chunk, through Dask."""
