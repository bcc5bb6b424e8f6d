"""The Markov renewal model, which knows nothing of any one key but its past.

tables      what all items share: the hidden states, and each one's gaps
beliefs     arithmetic on the chances of the states
filtering   what each request's history says of its item's next gap
"""

from cachebench.traffic.models.markov.model import MarkovModel
from cachebench.traffic.models.markov.tables import Markov

__all__ = ["Markov", "MarkovModel"]
