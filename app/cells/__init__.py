"""Where mobile cells and Wi-Fi access points are, for a prior, and for a place when there is no sky."""
