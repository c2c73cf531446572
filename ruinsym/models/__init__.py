"""What users declare and ask. A method checks its arguments, and asks for an entry of the table of quantities."""

from . import de_vylder as de_vylder  # it gives ContinuousModel its way to build a CramerLundberg
