"""The pages served at `/`, and what they ask of the service."""
