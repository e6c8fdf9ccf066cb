"""The channel analyser's files. The service never imports this, nor the plotting library behind it."""
