"""What an operator watches: health checks, metrics and the log of requests."""
