"""How a run ended: settled or not, and where. It needs only the tables and the scenario.

Arrays over all signals have the inputs first, and then the outputs. Units are the user's.
"""

from .kinds import Ending
from .rules import Endings, endings_of

__all__ = ["Ending", "Endings", "endings_of"]
