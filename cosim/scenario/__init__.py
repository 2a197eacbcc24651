"""The declaration of a whole experiment, its checks, and its file."""
