"""What `polympc check` finds doubtful in a design."""

from polympc.experiment.contest import Contest


def review(contest: Contest) -> list[str]:
    return []
