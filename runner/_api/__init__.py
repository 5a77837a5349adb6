"""What `load_pipeline` and `read` return."""
