"""What a device's own chip needs in order to find satellites, or to solve for itself."""
