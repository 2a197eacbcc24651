"""The FMI binding: reading, unpacking, loading and stepping FMUs of versions 1, 2 and 3."""
