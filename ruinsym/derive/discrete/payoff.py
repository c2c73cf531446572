"""`Payoff` lives in `derive.penalty`."""

from ..penalty import Payoff as Payoff
