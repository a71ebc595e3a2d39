"""Seeded problems that are solved at the default options, and judged by references that owe nothing to parcq.

    case = draw(17)
    print(case, judge(case))
    sol = case.solve(rtol=1e-6)  # Options override the drawn ones.
    error = sol.u - case.exact(sol.t)

`python -m generated --help` describes a campaign.
"""

from .cases import Case, draw
from .families import FAMILIES
from .verdicts import Verdict, judge

__all__ = ["FAMILIES", "Case", "Verdict", "draw", "judge"]
