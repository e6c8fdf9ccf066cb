"""Raw samples: how they are encoded, described and made ready for a search."""
