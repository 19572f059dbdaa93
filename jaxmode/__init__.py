from jaxmode.algorithms.paper import mode, mode_de
from jaxmode.generation import ask, init, step, tell
from jaxmode.problem import Problem
from jaxmode.drivers.api import minimize, sweep
from jaxmode.drivers.devices import use_all_cores
