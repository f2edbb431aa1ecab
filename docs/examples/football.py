"""Team strengths from a season's goal differences.

    python football.py results.csv [--likelihood skellam] [--compare]

The file needs the columns "Team 1" (at home), "FT" (a score such as 2-1) and "Team 2", as in
the footballcsv repositories. Matches without a score are left out.
"""

import argparse
import codecs
import csv
import io
import re
import sys
import unicodedata
from pathlib import Path

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_feasible

from discrete_lattice import DoubleGeometric, RoundedNormal, Skellam

COLUMNS = ("team 1", "ft", "team 2")


def clean(cell):
    """One spelling for a name, with nothing in it that a terminal would act on."""
    text = re.sub(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]", " ", cell)
    return " ".join(unicodedata.normalize("NFC", text).split())


def read_rows(path, encoding):
    """Yield (line number, home, score, away), with any delimiter, and any title above."""
    raw = Path(path).read_bytes()
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if marked else encoding).lstrip("\ufeff")
    except UnicodeError:
        raise ValueError(f"it is not {encoding}: give --encoding, such as cp1252") from None
    for delimiter in ",;\t|":
        lines = io.StringIO(text, newline=None)
        reader, places = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), None
        for row in reader:
            cells = [clean(cell) for cell in row]
            names = [cell.lower() for cell in cells]
            if set(COLUMNS) <= set(names):
                places = [names.index(column) for column in COLUMNS]
            elif places:
                yield reader.line_num, *(cells[i] if i < len(cells) else "" for i in places)
        if places:
            return
    raise ValueError('it has no header with the columns "Team 1", "FT" and "Team 2"')


def read_matches(path, encoding):
    matches = []
    for line, home, score, away in read_rows(path, encoding):
        goals = re.fullmatch(r"(\d+) ?[-:\u2010-\u2015\u2212] ?(\d+)", score)
        if goals and home and away:
            matches.append((home, away, int(goals[1]) - int(goals[2])))
        elif score:
            raise ValueError(
                f"line {line} needs two teams and a score such as 2-1: {home, score, away}"
            )
    if not matches:
        raise ValueError("it holds no match with a score")
    return matches


def skellam(expected, scale):
    """Two Poisson scores with this expected difference. In an even match each has mean `scale`."""
    middle = torch.hypot(expected / 2, scale)
    return Skellam(middle + expected / 2, middle - expected / 2)


LIKELIHOODS = {"normal": RoundedNormal, "geometric": DoubleGeometric, "skellam": skellam}


def model(likelihood, home, away, difference, teams):
    advantage = pyro.sample("advantage", dist.Normal(0.0, 1.0))
    scale = pyro.sample("scale", dist.LogNormal(0.0, 1.0))
    with pyro.plate("teams", teams):
        strength = pyro.sample("strength", dist.Normal(0.0, 1.0))
    with pyro.plate("matches", len(difference)):
        expected = advantage + strength[home] - strength[away]
        pyro.sample("difference", likelihood(expected, scale), obs=difference)


def best_log_likelihood(*data):
    """Of the matches, at the posterior's mode."""
    pyro.clear_param_store()
    guide = AutoDelta(model, init_loc_fn=init_to_feasible)
    svi = SVI(model, guide, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.98}), Trace_ELBO())
    for _ in range(200):
        svi.step(*data)
    trace = pyro.poutine.trace(pyro.condition(model, guide.median())).get_trace(*data)
    return trace.log_prob_sum(lambda name, _: name == "difference").item()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path")
    parser.add_argument("--encoding", default="utf-8")
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--likelihood", choices=LIKELIHOODS, default="normal")
    parser.add_argument("--compare", action="store_true", help="only compare the likelihoods")
    args = parser.parse_args()
    try:
        home, away, difference = zip(*read_matches(args.path, args.encoding))
    except (OSError, ValueError, LookupError, csv.Error) as error:
        sys.exit(f"cannot read {args.path}: {error}")
    teams = sorted({*home, *away})
    sides = [torch.tensor([teams.index(team) for team in side]) for side in (home, away)]

    data = *sides, torch.tensor(difference), len(teams)
    pyro.set_rng_seed(0)
    if args.compare:
        for name, likelihood in LIKELIHOODS.items():
            print(f"{name}: log-likelihood {best_log_likelihood(likelihood, *data):.1f}")
        return

    mcmc = MCMC(NUTS(model, max_tree_depth=5), args.draws, disable_progbar=not sys.stderr.isatty())
    mcmc.run(LIKELIHOODS[args.likelihood], *data)
    draws = mcmc.get_samples()
    strength = draws["strength"] - draws["strength"].mean(1, keepdim=True)
    sys.stdout.reconfigure(errors="replace")
    print(f"{len(difference)} matches. Home advantage: {draws['advantage'].mean():.2f} goals.")
    print("Goals better than the average team:")
    for i in strength.mean(0).argsort(descending=True):
        print(f"{strength[:, i].mean():+.2f} +- {strength[:, i].std():.2f}  {teams[i]}")


if __name__ == "__main__":
    main()
