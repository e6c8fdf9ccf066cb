"""Where mobile cells are, so that a request may name one in place of a prior."""
