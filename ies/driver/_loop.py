"""Taking a run to its end, so that no error loses what it has found."""

from collections.abc import Callable

from scipy.optimize import OptimizeResult
from tqdm.auto import tqdm

from ._methods import set_workers
from ._run import STOPPED, Run
from ._values import brief


def safely(run: Run, work: Callable[[], OptimizeResult]) -> OptimizeResult:
    """The result of the work. The run is saved, and any exception carries its result too."""
    result = None
    try:
        result = work()
        if run.journal:
            run.journal.save()
        return result
    except BaseException as error:
        result = result or run.result(f"Interrupted by {type(error).__name__}.", finished=False)
        best = f"f({result.x}) = {brief(result.fun)}"
        notes = [f"The best point so far, also in the exception's `result`: {best}"]
        # Through its dict, since an exception may be frozen.
        vars(error).update(result=result, __notes__=[*getattr(error, "__notes__", ()), *notes])
        try:
            if run.journal:
                run.journal.save()
        except Exception as failure:  # which must not hide the first error
            vars(error)["__notes__"].append(f"The checkpoint could not be written: {failure}")
        raise


def search(
    run: Run,
    stop: Callable[[OptimizeResult], bool] | None,
    progress: bool | None,
    maxiter: float,
    workers: int | None,
) -> OptimizeResult:
    """Advance the run until a limit, or ``stop``, ends it."""
    hidden = None if progress is None else not progress
    with tqdm(total=run.limits.budget, initial=run.nfev, unit="eval", disable=hidden) as bar:
        while not (verdict := run.verdict()):
            if run.nit >= maxiter:
                verdict = "Used up the generations."
                break
            # A journal replays only with the workers that it was written with.
            if run.journal and workers and not run.replaying():
                if set_workers(run.strategy, workers):
                    run.journal.end_generation(run.state, force=True)
                workers = None
            run.advance()
            if not bar.disable:
                bar.set_postfix_str(f"best={brief(run.best[0], 6)}", refresh=False)
                bar.update(run.nfev - bar.n)
            if stop is not None and stop(run.result("Running.", finished=False)):
                verdict = STOPPED
                break
        run.conclude(verdict)
        if not bar.disable:
            bar.update(run.nfev - bar.n)
    return run.result(verdict, finished=verdict != STOPPED)
