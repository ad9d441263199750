"""The kernel that turns text into numbers."""

from ..data.arrays import F64, I32, I64, U8
from ..runtime.native import device, kernel
from ..runtime.native.routines import strtod

OTHER, SEPARATOR, NEWLINE, COMMENT = 0, 1, 2, 3
PLUS, MINUS, POINT, ZERO, NINE, EXPONENT, FORTRAN_EXPONENT = b"+-.09ed"
KEPT_DIGITS = 800  # a number halfway between two doubles has up to 768
EXACT_DIGITS, EXACT_POWER = 15, 22  # up to here one multiplication or division is correctly rounded


@device
def _rounded(digits: U8, count: int, power: int) -> float:
    """Return digits * 10^power. The text given to strtod has no point, so the locale does not matter."""
    digits[count] = EXPONENT
    digits[count + 1] = MINUS if power < 0 else PLUS
    rest = min(abs(power), 9999)
    for place in range(4):
        digits[count + 5 - place] = ZERO + rest % 10
        rest //= 10
    digits[count + 6] = 0
    return float(strtod(digits))


@device
def _number(text: U8, at: int, powers: F64, digits: U8, out: F64) -> int:
    """Read one number into out[0]. Return where it ends, or -1."""
    negative = text[at] == MINUS
    if negative or text[at] == PLUS:
        at += 1
    mantissa = count = power = 0
    seen = fraction = False
    while ZERO <= text[at] <= NINE or (text[at] == POINT and not fraction):
        if text[at] == POINT:
            fraction = True
        else:
            seen = True
            power -= fraction
            if count == KEPT_DIGITS:
                power += 1
                if text[at] != ZERO:  # the rest only decides a tie
                    digits[count - 1] |= 1
            elif count > 0 or text[at] != ZERO:
                digits[count] = text[at]
                count += 1
                mantissa = mantissa * 10 + (text[at] - ZERO) if count <= EXACT_DIGITS else mantissa
        at += 1
    if not seen:
        return -1
    if text[at] | 32 == EXPONENT or text[at] | 32 == FORTRAN_EXPONENT:
        sign = -1 if text[at + 1] == MINUS else 1
        at += 2 if text[at + 1] == MINUS or text[at + 1] == PLUS else 1
        if not ZERO <= text[at] <= NINE:
            return -1
        exponent = 0
        while ZERO <= text[at] <= NINE:
            exponent = min(exponent * 10 + (text[at] - ZERO), 1_000_000_000)
            at += 1
        power += sign * exponent
    if count == 0:
        value = 0.0
    elif count <= EXACT_DIGITS and abs(power) <= EXACT_POWER:
        value = mantissa * powers[power] if power >= 0 else mantissa / powers[-power]
    else:
        value = _rounded(digits, count, power)
    out[0] = -value if negative else value
    return at


@kernel
def scan(text: U8, classes: U8, powers: F64, digits: U8, numbers: F64, per_line: I32, span: I64) -> int:
    """Read text[span[0]:span[1]], which ends in a newline, and count the numbers of each line.

    Return how many numbers there are. span[0] is left at the first word that is not a number, or at the end.
    """
    at, end = span[0], span[1]
    count = line = 0
    while at < end:
        kind = classes[text[at]]
        if kind == SEPARATOR:
            at += 1
        elif kind == NEWLINE:
            line += 1
            at += 1
        elif kind == COMMENT:
            while classes[text[at]] != NEWLINE:
                at += 1
        else:
            after = _number(text, at, powers, digits, numbers[count:])
            if after < 0 or classes[text[after]] == OTHER:
                break
            count += 1
            per_line[line] += 1
            at = after
    span[0] = at
    return count
