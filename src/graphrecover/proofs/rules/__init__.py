"""The ways to choose γ, a file each, behind the protocol in `rule`."""

from graphrecover.proofs.rules.chebyshev import Chebyshev
from graphrecover.proofs.rules.given import Given
from graphrecover.proofs.rules.local import Local
from graphrecover.proofs.rules.minimax import Global
from graphrecover.proofs.rules.reml import Reml
from graphrecover.proofs.rules.rule import Rule

_NAMED: dict[str, type[Rule]] = {
    "local": Local,
    "global": Global,
    "chebyshev": Chebyshev,
    "reml": Reml,
}


def new_rule(parameter: str | list[float]) -> Rule:
    """The rule with this name, or the one that gives each column its γ. It serves one problem."""
    return _NAMED[parameter]() if isinstance(parameter, str) else Given(parameter)
