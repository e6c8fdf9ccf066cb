"""The channel analyser: an obstructed capture against an open-sky one (after Watson 2005)."""
