"""Naming outputs, and remembering what each was made from."""
