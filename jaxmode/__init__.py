"""Multi-objective differential evolution in JAX."""

from jaxmode import operators, problems
from jaxmode.algorithms.adaptive.algorithm import adaptive
from jaxmode.algorithms.base import Algorithm
from jaxmode.algorithms.gde3 import gde3
from jaxmode.algorithms.mode.algorithm import mode, mode_de
from jaxmode.algorithms.moead.algorithm import moead
from jaxmode.algorithms.moes.algorithm import moes
from jaxmode.algorithms.nsga.algorithm import nsga2, nsga3
from jaxmode.algorithms.surrogate.algorithm import surrogate
from jaxmode.drivers.api import minimize, sweep
from jaxmode.drivers.checking import check_algorithm
from jaxmode.drivers.devices import use_all_cores
from jaxmode.drivers.state_files import load_state, save_state
from jaxmode.drivers.suggest import suggest
from jaxmode.generation import ask, init, reevaluate, step, tell
from jaxmode.kernels.fusion import compiler_options
from jaxmode.modelling.kinds import Binary, Choice, Integer, Permutation, Real, Shares
from jaxmode.modelling.problem import Problem
from jaxmode.modelling.python_calls import EvaluationError
from jaxmode.results.indicators import hypervolume, igd_plus, nondominated
from jaxmode.results.plots import plot_attainment, plot_convergence, plot_front
from jaxmode.results.result import Result
from jaxmode.results.status import Status
from jaxmode.results.sweeps import Results, load
from jaxmode.state import State
from jaxmode.studies.outcome import Study
from jaxmode.studies.runner import study
from jaxmode.version import __version__

__all__ = [
    "Algorithm",
    "Binary",
    "Choice",
    "EvaluationError",
    "Integer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "Results",
    "Shares",
    "State",
    "Status",
    "Study",
    "__version__",
    "adaptive",
    "ask",
    "check_algorithm",
    "compiler_options",
    "gde3",
    "hypervolume",
    "igd_plus",
    "init",
    "load",
    "load_state",
    "minimize",
    "mode",
    "mode_de",
    "moead",
    "moes",
    "nondominated",
    "nsga2",
    "nsga3",
    "operators",
    "plot_attainment",
    "plot_convergence",
    "plot_front",
    "problems",
    "reevaluate",
    "save_state",
    "step",
    "study",
    "suggest",
    "surrogate",
    "sweep",
    "tell",
    "use_all_cores",
]
