"""Recorded snapshots as the message that a worker is sent."""

from workers.messages import Job, Run, pack


def packed_run(snapshots, orbits, codes, **fields):
    jobs = tuple(
        Job(
            samples=each.capture.content,
            format=each.capture.format,
            hints=each.hints(frequency_uncertainty_hz=1800),
            device="tag",
            **fields,
        )
        for each in snapshots
    )
    return pack(Run(jobs=jobs, orbits=(orbits.to_bytes(),), codes=codes, budget_s=600))
