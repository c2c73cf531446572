"""The order of a pole of a matrix of rational functions."""

import sympy as sp

from ..core.arithmetic import multiprecision
from ..core.kernel import Kernel
from ..symbols import s

_NEAR = 150  # digits: far closer to the pole than any ratio of a model's numbers


def pole_order(matrix: tuple[tuple[sp.Expr, ...], ...], pole: sp.Expr, at_most: int) -> int:
    """The highest order of the pole in any minor, for generic parameters. It is known to be `at_most`.

    That is its order in the determinant once a generic matrix is added. A step ten times closer to the pole then
    multiplies the determinant by 10**order, which is read off in multiprecision.
    """
    arithmetic = multiprecision(100 * (2 + (_NEAR + 1) * at_most // 100))
    context, size = arithmetic.context, len(matrix)
    entries = Kernel([entry for row in matrix for entry in row])
    others = sorted({*entries.symbols, *pole.free_symbols} - {s}, key=str)
    values = {symbol: context.log(3 + 2 * index) / 2 for index, symbol in enumerate(others)}
    (centre,) = Kernel([pole])(arithmetic, values)
    sizes = []
    for digits in (_NEAR, _NEAR + 1):
        flat = entries(arithmetic, values | {s: centre * (1 + context.mpf(10) ** -digits)})
        generic = [arithmetic.array(entry)[()] + context.mpf(7) / (k**3 + 11) for k, entry in enumerate(flat)]
        sizes.append(abs(context.det(context.matrix([generic[i * size : (i + 1) * size] for i in range(size)]))))
    return int(context.nint(context.log10(sizes[1] / sizes[0])))
