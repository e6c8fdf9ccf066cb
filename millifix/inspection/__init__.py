"""What is in a capture, and what is wrong with its stated format."""
