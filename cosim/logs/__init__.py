"""Tables of recorded samples, read from files as people save them."""
