"""The report of a run."""

from polympc.config import yaml
from polympc.report import html, tables
from polympc.report.run import Run


def render(run: Run, pictures: dict[str, bytes]) -> bytes:
    problem, reactor = run.problem, run.problem.reactor
    rest = {key: value for key, value in run.settings.items() if key != "controllers"}
    return html.render(
        "page.html",
        run.name,
        pictures,
        run=run,
        reactor=reactor,
        problem=problem,
        sample_time=reactor.time.rounded(problem.sample_time),
        ranked=tables.ranked(run),
        limits=tables.limits(run),
        delivered=tables.delivered(run),
        phases=tables.phases(run),
        details=[
            table
            for table in (
                tables.tuning(run),
                tables.final(run),
                tables.parameters(run),
                tables.integrals(run),
                tables.steps(run),
            )
            if table.rows
        ],
        settings={
            label: yaml.dump({k: v for k, v in block.items() if k != "tuned"})
            for label, block in run.settings["controllers"].items()
        },
        plant=yaml.dump(rest["plant"]),
        experiment=yaml.dump(rest),
    )
