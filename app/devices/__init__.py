"""What the service learns of each device."""
