"""The HTTP service and the command line. Private: only `millifix` is a public import."""
