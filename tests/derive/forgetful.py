from functools import cached_property

from ruinsym.laws import Law


class Forgetful(Law):
    """A rational law that hides it, and so takes the numerical route."""

    def __init__(self, law):
        self._define(law=law)

    @cached_property
    def measure(self):
        return self.law.measure.general()
