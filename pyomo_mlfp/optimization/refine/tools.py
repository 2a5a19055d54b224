"""What all the local searches of one history share."""

from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.runs import Key, key_of
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.exploration import Explorer
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.model import ModelFitters
from pyomo_mlfp.optimization.refine.scheduler import Scheduler


class SearchTools:
    """`used` are the designs that a local search has made or started from."""

    def __init__(self, history: History) -> None:
        self.history, self.geometry = history, Geometry(history)
        self.explorer = Explorer(history, self.geometry)
        self.scheduler = Scheduler(history, self.explorer.designs)
        self.fitters = ModelFitters(history, self.geometry)
        self.used: set[Key] = set()

    def is_fresh(self, trial: Trial) -> bool:
        return key_of(trial.design) not in self.used
