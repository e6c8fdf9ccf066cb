"""Areas, and the events of entering and leaving them."""
