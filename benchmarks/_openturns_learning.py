"""The experimental active learning of OpenTURNS 1.28 as a peer, set up as in its manual's example for rare events.

That is a Matérn Gaussian process with a constant trend, started from a Latin hypercube in a wide box; subset
sampling; the generalised max-min criterion; and a stop once two standard deviations of the process either way span
20% of pf. It gets each problem in standard normal space, where the example's box and length scales apply.
"""

import math
import multiprocessing
import signal
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from _openturns import failure
from _other_problems import Problem
from _scores import Score, counted, score_result
from openturns import experimental

#: The most runs, as for `assess`.
BUDGET = 300
#: The first design spans this many standard deviations either way, as the manual suggests.
HALF_WIDTH = 4.0
#: The example has 10 first runs for two inputs. With more inputs it gets two for each.
LEAST_FIRST_RUNS = 10
#: The time kept back for the final estimate, in iterations.
FINISHING_ITERATIONS = 3
#: Subset sampling has its default number of points, but in blocks, which gives the same estimate sooner.
SUBSET_POINTS, BLOCK_SIZE = 10_000, 200
#: The rest are the example's values.
MAX_MIN_THRESHOLD = 1e-10
CANDIDATE_QUANTILE = 0.1
RELATIVE_WIDTH = 0.2


class _Estimate(NamedTuple):
    pf: float
    converged: bool


def _algorithm(g: Any, seed: int) -> Any:
    ot.RandomGenerator.SetSeed(seed)
    dim = g.getInputDimension()
    normal = ot.Normal(dim)
    box = ot.JointDistribution([ot.Uniform(-HALF_WIDTH, HALF_WIDTH)] * dim)
    design = ot.LHSExperiment(box, max(LEAST_FIRST_RUNS, 2 * dim)).generate()
    trend = ot.ConstantBasisFactory(dim).build()
    fitter = ot.GaussianProcessFitter(design, g(design), ot.MaternModel(dim), trend)
    simulation = ot.SubsetSampling(failure(g, normal))
    simulation.setBlockSize(BLOCK_SIZE)
    simulation.setMaximumOuterSampling(SUBSET_POINTS // BLOCK_SIZE)
    criterion = experimental.ActiveLearningGMMFunction(0.0, MAX_MIN_THRESHOLD, normal, CANDIDATE_QUANTILE)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    algorithm.setMaximumIterations(BUDGET - design.getSize())
    algorithm.setConvergenceCriterion(algorithm.PROBABILITY_UNCERTAINTY)
    algorithm.setConvergenceCriterionThreshold(RELATIVE_WIDTH)
    algorithm.setSimulationAlgorithmSeed(seed)
    return algorithm


def _analyse(problem: Problem, seed: int, most_seconds: float, scores: Connection) -> None:
    """Send a score without an estimate after each run, and the final score if there is time for it."""
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # which ends this process, even inside compiled code
    signal.setitimer(signal.ITIMER_PROF, most_seconds)
    model, usage = counted(lambda u: np.reshape(problem.g(problem.inputs.from_normal(u)), (-1, 1)))
    start = last_run = time.process_time()
    algorithm = None

    def send(estimate: _Estimate) -> None:
        seconds = time.process_time() - start - usage.seconds
        scores.send(score_result(estimate, problem.pf, usage.runs, seconds))

    def g(u: Any) -> Any:
        nonlocal last_run
        values = model(np.array(u))
        send(_Estimate(math.nan, converged=False))
        now = time.process_time()
        time_to_finish = FINISHING_ITERATIONS * (now - last_run)
        last_run = now
        if algorithm is not None and now - start + time_to_finish > most_seconds:
            algorithm.setMaximumIterations(1)  # the budget is then spent, and it returns its estimate so far
        return values

    try:
        algorithm = _algorithm(ot.PythonFunction(len(problem.inputs), 1, func_sample=g), seed)
        algorithm.run()
    except (RuntimeError, TypeError, ValueError) as error:  # what OpenTURNS' exceptions become
        print(f"OpenTURNS on {problem.name}: {error}", file=sys.stderr)
        send(_Estimate(math.nan, converged=False))
    else:
        send(_Estimate(algorithm.getResult().getProbabilityEstimate(), algorithm.getHasConverged()))


def active_learning(problem: Problem, seed: int, most_seconds: float) -> Score:
    """Score one analysis, which is told to finish shortly before the CPU time runs out, and is ended when it does."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_analyse, args=(problem, seed, most_seconds, sender))
    process.start()
    sender.close()
    score = score_result(_Estimate(math.nan, converged=False), problem.pf, 0, 0.0)
    with receiver, suppress(EOFError):
        while True:
            score = receiver.recv()
    process.join()
    out_of_time = process.exitcode == -signal.SIGPROF
    return score._replace(seconds=most_seconds) if out_of_time else score
