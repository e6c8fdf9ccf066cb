"""Solving many snapshots of a device, where its fixes narrow the search for its other snapshots.

`history` is what a fix teaches. `habits` learns a device's movement, clock and oscillator from that, and
`model` turns them into a guess for one snapshot. `attempt` makes one search. `state` follows a device from
one snapshot to the next, and `policy` decides what to search next in a recording, with `clocks` to say
which snapshots share a clock. `sequence` runs the policy over a stream, as the service does over a batch.

docs/explanation/seasons.md explains the method.
"""
