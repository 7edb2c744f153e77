"""The command line: arguments and exit status."""

import atexit
import gc
import io
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import polympc
from polympc.progress import showing

app = typer.Typer(
    help="Compare nonlinear MPC, DMC and classical controllers on a reactor; optimize its trajectory, fit its model to "
    "data, study its robustness, and run the real plant.",
    epilog="Start with: polympc run mma_tracking. Exit status: 0 done, 1 the work failed, 2 the input is wrong.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[str, typer.Argument(metavar="FILE", help="A YAML file, or the name of a shipped experiment.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="For the results. Default: results/NAME.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace one key, such as plant.delay='20 s'.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster at this address.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"polympc {polympc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_version)] = False,
) -> None:
    if context.invoked_subcommand not in ("live", "serve"):  # once started, these have a display of their own
        context.with_resource(showing())


@app.command()
def run(file: File, out: Out = None, overrides: Overrides = None) -> None:
    """Close the loop with every controller in the file."""
    experiment = polympc.load(file, overrides=overrides or ())
    _work(experiment.run, out or _results(experiment.name))


@app.command()
def tune(
    file: File,
    out: Out = None,
    overrides: Overrides = None,
    criterion: Annotated[str | None, typer.Option(metavar="NAME", help="iae (default), ise, itae or it2ae.")] = None,
    budget: Annotated[int | None, typer.Option(metavar="N", help="Trials for each controller. Default: 80.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Tune every controller alike, run them, and write the tuned experiment.yaml."""
    flags = [
        f"tune.{key}={value}" for key, value in (("criterion", criterion), ("budget", budget)) if value is not None
    ]
    experiment = polympc.load(file, overrides=[*(overrides or ()), *flags])
    _work(partial(experiment.tune, workers=workers, scheduler=scheduler), out or _results(experiment.name))


@app.command()
def optimize(file: File, out: Out = None, overrides: Overrides = None) -> None:
    """Find the optimal trajectory, and write it as a setpoint file."""
    experiment = polympc.load(file, overrides=overrides or ())
    _work(experiment.optimize, out or _results(experiment.name))


@app.command()
def fit(file: File, out: Out = None, overrides: Overrides = None) -> None:
    """Estimate parameters from measured data."""
    experiment = polympc.load(file, overrides=overrides or ())
    _work(experiment.fit, out or _results(experiment.name))


@app.command()
def study(
    file: File,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    replay: Annotated[int | None, typer.Option(metavar="RUN", help="Only this run, with its full report.")] = None,
    point: Annotated[int | None, typer.Option(metavar="N", help="With --replay: the point of the sweep.")] = None,
) -> None:
    """Run many closed loops: Monte Carlo, a sweep, or both. If it is stopped, the same command resumes."""
    if replay is None and point is not None:
        raise polympc.InputError("--point goes with --replay", "Add --replay RUN.")
    experiment = polympc.load(file, overrides=overrides or ())
    out = out or _results(experiment.name)
    if replay is None:
        _work(partial(experiment.study, workers=workers, scheduler=scheduler), out)
    else:
        _work(
            partial(experiment.replay, replay, point=point), out / (f"point-{point}-" * bool(point) + f"run-{replay}")
        )


@app.command()
def live(
    file: File,
    mode: Annotated[str, typer.Option(metavar="shadow|active", help="Shadow mode writes to no input.")] = "shadow",
    out: Out = None,
    overrides: Overrides = None,
    new: Annotated[bool, typer.Option("--new", help="Begin a new batch, even if DIR has an unfinished one.")] = False,
    take_over: Annotated[bool, typer.Option("--take-over", help="Take control of a resumed batch at once.")] = False,
    port: Annotated[int, typer.Option(metavar="N", help="Of the page, on this machine. Default: any free one.")] = 0,
    no_page: Annotated[bool, typer.Option("--no-page", help="Offer no page.")] = False,
) -> None:
    """Run a controller on the real plant of the file's `live:` block."""
    with showing():
        experiment = polympc.load(file, overrides=overrides or ())
    job = partial(experiment.live, mode, new=new, take_over=take_over, port=None if no_page else port)
    _work(job, out or _results(experiment.name))


@app.command()
def serve(
    file: File,
    overrides: Overrides = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="On this machine. Default: the file's.")] = None,
) -> None:
    """Offer the file's simulated plant as an OPC UA server, to rehearse `live` on."""
    with showing():
        experiment = polympc.load(file, overrides=overrides or ())
    experiment.serve(port=port)


def _results(name: str) -> Path:
    from polympc.report.files import default_folder

    return default_folder(name)


def _work(job: Callable[..., Any], out: Path) -> None:
    result = job(out=out, progress=True)
    result.show()
    print(f"\nReport: {result.report}")
    raise typer.Exit(0 if result.ok else 1)


@app.command()
def check(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An experiment, or a data file such as a CSV.")],
    overrides: Overrides = None,
    offline: Annotated[bool, typer.Option("--offline", help="Do not read the tags of a `live:` block.")] = False,
) -> None:
    """Validate a file, review its design and test its tags, without running it; or show how a data file is read."""
    from polympc.experiment import data_file

    if data_file.is_data_file(Path(file)):
        data_file.show(Path(file), overrides or ())
        return
    experiment = polympc.load(file, overrides=overrides or ())
    print(f"{file} is valid.\n{experiment}")
    for doubt in experiment.review(progress=True):
        print(f"\nWarning: {doubt}")
    if experiment.has_live and not offline:
        from polympc.experiment.live import show_tags

        show_tags(experiment.check_tags)


@app.command("list")
def list_(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """Show the reactors, controllers and shipped experiments, or one in full."""
    from polympc.experiment import catalog

    catalog.show(name)


@app.command()
def new(reactor: Annotated[str, typer.Argument(metavar="REACTOR")]) -> None:
    """Print a commented experiment that runs as it is."""
    from polympc.experiment import catalog

    print(catalog.starter(reactor), end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of the file, for editors."""
    from polympc.experiment import settings

    print(json.dumps(settings.schema(), indent=2))


def main() -> None:
    # Imports make very many objects that stay, and searching those for garbage, also at exit, slows a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has °
    try:
        app(prog_name="polympc")
    except (polympc.PolympcError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, polympc.InputError) else 1)
