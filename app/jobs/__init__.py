"""Takes queued snapshots to the workers, and stores their answers.

In order: `dispatcher` claims the jobs that `shares` chooses; `runner` has `assembly` build a run, with orbits
from `catalogue`, and sends it; `interpretation` interprets each answer; `results` stores it, and `events`
publishes it.
"""
