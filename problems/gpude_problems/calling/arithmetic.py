"""Tells an error of Python's arithmetic, where NumPy would give NaN or inf, from one that a function raised itself."""

import dis
import re

# From `math`, up to Python 3.13 and since; and from int() or round() of a NaN.
_DOMAIN = re.compile(r"math domain error|expected (a|an|argument) .*(input|number|value)|cannot convert float NaN")


def is_arithmetic(error: Exception) -> bool:
    if not (isinstance(error, ArithmeticError) or (type(error) is ValueError and _DOMAIN.match(str(error)))):
        return False
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return trace is not None and dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] != "RAISE_VARARGS"
