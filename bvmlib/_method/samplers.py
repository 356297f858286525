"""The samplers behind step 5 of Algorithm 1. Each task asks the same few things of any of them."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, as_count
from bvmlib._numerics.mcmc import Chain, run_chain
from bvmlib._numerics.multistart import restart_at, start_search
from bvmlib._numerics.search import Search
from bvmlib._numerics.smc import sample
from bvmlib._numerics.target import Posterior

from .agreement.clauses import tolerance_of
from .agreement.likelihood import Likelihood, estimate_likelihood
from .agreement.logic import Agreement
from .agreement.needed import RequiredTolerance
from .data.data import Data, check_data, layout_of, noise_of
from .failure import closest, exact_and_certain, explain
from .model.caller import Caller
from .model.model import Model
from .model.priors import PriorMap, arguments_of, constrained, constraints_of
from .model.runner import CONFIRMING_RUNS, Runner
from .problem import Objective, Problem
from .residuals import guide
from .tolerance import SmallestTolerance, ToleranceSearch, minimise_tolerance

SHARE_FOR_CURVES = 1 / 8  # of a budget: the most that the posterior's curves may take
PRIOR_CURVES = 40  # enough to show their typical size
SLOW_MODEL_HINT = (
    " If the outputs are smooth in the parameters, and the priors span few powers of ten, "
    "sampler='emulator' needs only 20 to 60 runs for each parameter."
)


class Sample(NamedTuple):
    problem: Problem  # the one that was sampled, which may approximate the one that was given
    posterior: Posterior
    curves: Array  # (draws, values), for the first draws


class Sampler:
    """The default sampler: sequential Monte Carlo, followed by importance sampling."""

    name = "smc"
    least_budget = 50  # evaluations for each parameter
    reserved = CONFIRMING_RUNS  # evaluations for `confirm`
    budget_hint = SLOW_MODEL_HINT

    def problem(
        self, model: Callable[..., Any], data: Data, priors: PriorMap, budget: int | None = None
    ) -> Problem:
        """Steps 1 and 2: the data, and the model with its priors."""
        check_data(data)
        arguments = arguments_of(priors)
        bound = Model(model, layout_of(data), arguments)
        hint = "" if bound.random or budget is None else self.budget_hint
        limit = np.inf
        if budget is not None:
            free = len(arguments.free) + len(arguments_of(noise_of(data).unknowns).free)
            try:
                limit = as_count(budget, "max_evaluations", self.least_budget * max(free, 2))
            except ValueError as error:
                raise ValueError(f"{error}.{hint}") from None
        runner = Runner(Caller(bound), limit, self.reserved)
        return Problem(runner, data, constrained(priors, constraints_of(priors)), hint)

    def sample(
        self,
        problem: Problem,
        likelihood: Likelihood,
        rule: Agreement,
        rng: np.random.Generator,
        draws: int,
        n_curves: int,
    ) -> Sample:
        """Step 5: ln Z, `draws` from the posterior, and the curves of `n_curves` of them."""
        n_curves = int(min(n_curves, max(SHARE_FOR_CURVES * problem.remaining(), 2)))
        problem.probe(rng)
        if likelihood.exact and problem.data.kind == "certain":
            raise exact_and_certain(problem, rng)
        if problem.dimension:
            posterior = self._posterior(problem, likelihood, rule, rng, draws, reserve=n_curves)
        else:
            posterior = _all_fixed(problem, likelihood, rule, draws)
        result = with_curves(problem, posterior, n_curves, rng)
        problem.runner.confirm(problem.coordinates.theta(posterior.z[:1])[0])
        return result

    def smallest_tolerance(self, problem: Problem, required: RequiredTolerance) -> ToleranceSearch:
        """The closest fit. Its curve is always one that the model itself gave."""
        problem.probe(required.rng)
        return minimise_tolerance(problem, required)

    def prepare(
        self,
        problem: Problem,
        likelihood: Likelihood,
        objectives: Sequence[Objective],
        rng: np.random.Generator,
        error: float = 0,
        reserve: float = 1,
    ) -> Problem:
        """A problem on which these objectives can be searched, the least demanding first.

        If that approximates the model, it does so on the scale of `likelihood`, aims for this
        `error` in ln Z or for its own default, and leaves `reserve` of the budget.
        """
        problem.probe(rng)
        return problem

    def confirm(self) -> None:
        """Check that the model is still deterministic, if `prepare` relied on few of its runs."""

    def prior_curves(
        self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator
    ) -> Array:
        """Make the first runs, and return the curves of some draws from the priors."""
        problem.probe(rng)
        return problem.predict(problem.coordinates.sample(rng, PRIOR_CURVES))

    def _posterior(
        self,
        problem: Problem,
        likelihood: Likelihood,
        rule: Agreement,
        rng: np.random.Generator,
        draws: int,
        reserve: int,
    ) -> Posterior:
        search = find_posterior(problem, likelihood, rule, rng, reserve)
        problem.runner.stage = "importance sampling"
        posterior = sample(search, draws)
        if posterior.warnings and search.population.budget.small:
            posterior.warnings[0] += problem.budget_hint
        return posterior


class ChainSampler(Sampler):
    """emcee or Metropolis, which take their starting points and ln Z from the default sampler."""

    def __init__(self, chain: Chain) -> None:
        self.name, self.chain = chain.sampler, chain

    def _posterior(
        self,
        problem: Problem,
        likelihood: Likelihood,
        rule: Agreement,
        rng: np.random.Generator,
        draws: int,
        reserve: int,
    ) -> Posterior:
        chain, cost = self.chain.planned(problem.dimension, problem.remaining() - reserve)
        start = super()._posterior(problem, likelihood, rule, rng, draws, reserve + cost)
        problem.runner.stage = "chain"
        return run_chain(chain, problem.target(likelihood), start, draws, rng)


def find_posterior(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    rng: np.random.Generator,
    reserve: float = 0,
) -> Search:
    """A search that has reached the posterior. Raises `NoAgreementError` if none can."""
    target = problem.target(likelihood, reserve)._replace(guide=guide(problem, likelihood))
    problem.runner.stage = "searching"
    search = start_search(target, rng)
    smallest = None
    # On a small budget `start_search` returns early. Running on could spend all that is left, so
    # look for the closest fit first. Needed by: GRI-Mech.
    if target.guide and target.guide.usable and not (search.agrees() or search.stop):
        smallest = _restart_at_closest(search, problem, likelihood, rule)
    if not search.run().agrees():
        last = _restart_at_closest(search, problem, likelihood, rule)
        smallest = min(filter(None, [last, smallest]), key=attrgetter("tolerance"), default=None)
    if not search.agrees():
        raise explain(problem, likelihood, rule, smallest, search.stop)
    return search


def _restart_at_closest(
    search: Search, problem: Problem, likelihood: Likelihood, rule: Agreement
) -> SmallestTolerance | None:
    """The closest fit either explains a failure, or agrees after all and restarts the search."""
    target, problem.runner.stage = search.population.target, "closest fit"
    with target.capped(target.remaining() / 2):  # the rest may yet be needed to measure Z
        smallest = closest(problem, likelihood, rule, search.ranked(), search.stop)
    problem.runner.stage = "searching"
    if smallest is not None and smallest.tolerance < (tolerance_of(rule) or np.finfo(float).tiny):
        restart_at(search, smallest._z)
    return smallest


def with_curves(
    problem: Problem, posterior: Posterior, count: int, rng: np.random.Generator
) -> Sample:
    """The posterior with its first curves. A stochastic model gets fresh random numbers."""
    z = problem.coordinates.reseeded(posterior.z[:count], rng)
    curves = problem.predict(z) if count else np.zeros((0, problem.model.size))
    return Sample(problem, posterior, curves)


def _all_fixed(problem: Problem, likelihood: Likelihood, rule: Agreement, draws: int) -> Posterior:
    """With nothing to integrate over, Z is the likelihood."""
    z = np.zeros((draws, 0))
    value, error = estimate_likelihood(likelihood, *next(problem.blocks(z[:1])))
    if value[0] == -np.inf:
        raise explain(problem, likelihood, rule, closest(problem, likelihood, rule, z[:1], None))
    return Posterior(z, draws, float(value[0]), float(error[0]), {}, [])
