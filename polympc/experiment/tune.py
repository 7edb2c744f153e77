"""`polympc tune`: the trials, spread over worker processes."""

import logging
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import loky

from polympc.controllers.law import LawSettings
from polympc.experiment.contest import Contest
from polympc.inputs.document import Document
from polympc.loop.tuning import POPULATION, Outcome, Score, optimize
from polympc.numerics.threads import one_thread
from polympc.progress import showing

Scorer = Callable[[str, list[LawSettings]], Iterable[Score]]

_contests: list[Contest] = []  # in a worker: its own reading of the file


def tune_all(contest: Contest, workers: int | None, scheduler: str | None) -> dict[str, Outcome]:
    """For each controller that has something to tune and can be set up."""
    outcomes = {}
    with _scorer(contest, min(workers or loky.cpu_count(), POPULATION)) as score:
        for label, settings in contest.controllers.items():
            try:
                start = settings.completed(contest.survey(contest.told[label]))
            except Exception:  # the run that follows gives the reason as its status
                continue
            if start.knobs():
                budget, sample_time = contest.tuning.budget, contest.problem.sample_time
                outcomes[label] = optimize(label, start, sample_time, budget, partial(score, label))
    return outcomes


def describe(contest: Contest, outcome: Outcome) -> str:
    others, tuning = len(contest.other_plants), contest.tuning
    return (
        f"by polympc tune, on {tuning.criterion} with a move price of {tuning.move_price:g}: {outcome.trials} trials "
        f"on the file's plant and {others} more, with other noise than this run's; the objective went from "
        f"{outcome.start.objective:.4g} to {outcome.best.objective:.4g}"
    )


@contextmanager
def _scorer(contest: Contest, workers: int) -> Iterator[Scorer]:
    if workers == 1:
        yield lambda label, batch: map(partial(_score, label, contest=contest), batch)
        return
    # loky starts clean processes without importing the caller's script, which so needs no __main__ guard.
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(contest.document,))
    try:
        pool.submit(int)  # they start up while the first controller's defaults are worked out
        yield lambda label, batch: pool.map(partial(_score, label), batch)
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(document: Document) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    logging.getLogger("polympc").disabled = True  # and it has said all there is to say
    _contests.append(Contest(document))


def _score(label: str, settings: LawSettings, contest: Contest | None = None) -> Score:
    contest = contest or _contests[0]
    with one_thread(), showing(False):
        return contest.trial()(settings, contest.survey(contest.told[label]))
