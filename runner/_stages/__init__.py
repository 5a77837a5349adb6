"""The stages of a pipeline, and the one loop that runs them in memory, in chunks or dry."""
