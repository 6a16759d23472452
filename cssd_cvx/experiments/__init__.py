"""The paper's studies, as `cssd reproduce` runs them. See ``docs/paper.md``."""

from .runner import STUDIES, Outcome, reproduce
from .study import Claim

__all__ = ["STUDIES", "Claim", "Outcome", "reproduce"]
