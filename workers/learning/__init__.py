"""What one fix says about the next: place, clock and oscillator."""
