"""Runs `locate` away from the request. Private: only `millifix` is a public import."""
