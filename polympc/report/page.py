"""The report as one HTML file that needs no other."""

import base64

import jinja2

from polympc.inputs import yaml
from polympc.report import tables
from polympc.report.run import Run


def render(run: Run, pictures: dict[str, bytes], version: str) -> bytes:
    """`pictures` are PNGs, by title."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polympc.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    problem, reactor = run.problem, run.problem.reactor
    rest = {key: value for key, value in run.settings.items() if key != "controllers"}
    page = environment.get_template("page.html").render(
        run=run,
        reactor=reactor,
        problem=problem,
        sample_time=reactor.time.write(float(f"{problem.sample_time:.6g}")),
        ranked=tables.ranked(run),
        details=[
            table
            for table in (tables.tuning(run), tables.final(run), tables.integrals(run), tables.steps(run))
            if table.rows
        ],
        pictures={title: base64.b64encode(picture).decode() for title, picture in pictures.items()},
        settings={
            label: yaml.dump({k: v for k, v in block.items() if k != "tuned"})
            for label, block in run.settings["controllers"].items()
        },
        plant=yaml.dump(rest["plant"]),
        experiment=yaml.dump(rest),
        assumed=[name for name, parameter in reactor.blueprint.parameters.items() if parameter.assumed],
        version=version,
    )
    return page.encode()
