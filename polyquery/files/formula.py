"""Formulas. The text is parsed, checked against the tables below, and evaluated in floats.

A variable hides the constant of its name. Before a parenthesis, a name is always that of a function.
"""

import ast
import difflib
import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TypeAlias

from polyquery.errors import BadValueError

Function: TypeAlias = Callable[..., float]
_Node: TypeAlias = Callable[[Sequence[float]], float]  # from the values of all variables

MAX_LENGTH = 10_000
MAX_DEPTH = 200  # well inside Python's own recursion limit

CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}
_WORDS = ("if", "else", "and", "or", "not")
_ONE, _TWO = range(1, 2), range(2, 3)
_FROM_MATH = """sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos atan
    sinh cosh tanh asinh acosh atanh erf erfc gamma lgamma floor ceil"""
# Each function, with the numbers of arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., float], range]] = {
    **{name: (getattr(math, name), _ONE) for name in _FROM_MATH.split()},
    **{f"arc{name}": (getattr(math, f"a{name}"), _ONE) for name in ("sin", "cos", "tan")},
    "abs": (abs, _ONE),
    "sign": (lambda value: (value > 0) - (value < 0), _ONE),
    "ln": (math.log, _ONE),
    "log": (math.log, range(1, 3)),
    "pow": (math.pow, _TWO),
    "atan2": (math.atan2, _TWO),
    "hypot": (math.hypot, _TWO),
    "min": (min, range(2, MAX_LENGTH)),
    "max": (max, range(2, MAX_LENGTH)),
}
_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # unlike **, it never gives a complex number
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
# Python's ^ binds more loosely than +, so it is replaced before parsing.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi"})
_FOREIGN_CHARACTER = re.compile(r"[^A-Za-z0-9_ .,()+\-*/%<>=!]")
_IMPLIED_PRODUCT = re.compile(r"(?<![\w.])[\d.]++(?:[eE][-+]?\d+)?+ ?[A-Za-z(]|\) ?[\w(]|\b(?:x|pi) [\w(]")
_HEXADECIMAL = re.compile(r"\b0x\w+")  # Python would read 0x2 as the number 2
_TOO_DEEP = f"the formula has more than {MAX_DEPTH} levels of operations; put it in a Python function"


def parse_formula(text: str, variables: Sequence[str] = ("x",)) -> Function:
    """The function that a formula describes. It takes the variables' values in order.

    >>> parse_formula("-x^2 + abs(x - 4)")(3.0)
    -8.0
    >>> parse_formula("gamma(gamma) * e + lambda", ["gamma", "e", "lambda"])(4.0, 0.5, 1.0)
    4.0
    """
    names = {_spelling(name, index): name for index, name in enumerate(variables)}
    spellings = {name: spelling for spelling, name in names.items()}
    root = _build(_parse(re.sub(r"\w+", lambda word: spellings.get(word[0], word[0]), text)), names)
    return lambda *values: root([float(value) for value in values])


def _spelling(name: str, index: int) -> str:
    """The name by which the parser knows a variable. It cannot read θ or lambda, and π becomes pi."""
    if not name.isidentifier() or name in _WORDS:
        raise BadValueError(f"{name!r} cannot be a name in a formula", "use a word such as speed, or x_1")
    return name if name.isascii() and not keyword.iskeyword(name) and name != "pi" else f"__{index}__"


def evaluate_constant(text: str) -> float:
    """The value of a formula without variables, such as `pi/2`."""
    tree = _parse(text)
    if any(isinstance(node, ast.Name) and node.id == "x" for node in ast.walk(tree)):
        raise BadValueError(f"{text.strip()!r} must not depend on x")
    constant = _build(tree, {})
    try:
        return constant(())
    except (ArithmeticError, ValueError) as error:
        raise BadValueError(f"{text.strip()!r} has no value ({error})") from None


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise BadValueError(
            f"the formula is longer than {MAX_LENGTH:,} characters", "put it in a Python function"
        )
    source = " ".join(text.translate(_SPELLINGS).split())
    if not source:
        raise BadValueError("the formula is empty")
    if foreign := _FOREIGN_CHARACTER.search(source):
        hint = {"|": "; write abs(x)", "²": "; write x^2", "³": "; write x^3"}.get(foreign[0], "")
        raise BadValueError(f"a formula cannot contain {foreign[0]!r}{hint}")
    if product := _HEXADECIMAL.search(source):
        raise BadValueError(_lacks_operator(product[0]))
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's remarks on style, as for "1if"
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise BadValueError(_TOO_DEEP) from None
    except SyntaxError as error:
        raise BadValueError(_explain(source, error)) from None


def _explain(source: str, error: SyntaxError) -> str:
    if "too many nested" in error.msg:
        return _TOO_DEEP
    phrases = re.sub(rf"\b({'|'.join(_WORDS)})\b", ",", source)
    if re.search(r"(?<![<>=!])=(?!=)", source):
        return "give only the right-hand side of the formula, without '='"
    if product := _IMPLIED_PRODUCT.search(phrases):
        return _lacks_operator(product[0])
    if call := re.search(rf"\b({'|'.join(FUNCTIONS)}) \w", source):
        return f"{call[1]} needs parentheses, as in {call[1]}(x)"
    if product := re.search(r"\w+ \w+", phrases):
        return _lacks_operator(product[0])
    return f"cannot read the formula: {error.msg}"


def _lacks_operator(piece: str) -> str:
    return f"the formula lacks an operator in {piece!r}; write products with *, as in 2*x"


def _build(node: ast.expr, names: dict[str, str], depth: int = 0) -> _Node:
    """Turn a tree into nested closures, refusing whatever is not in the tables."""
    if depth > MAX_DEPTH:
        raise BadValueError(_TOO_DEEP)

    def parts(*children: ast.expr) -> list[_Node]:
        return [_build(child, names, depth + 1) for child in children]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _number(value)
        case ast.Name(id=name):
            return _name(name, names)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], parts(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], parts(left, right))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            return _apply(_chain(ops), parts(left, *rest))
        case ast.BoolOp(op=op, values=values):
            combine = all if isinstance(op, ast.And) else any
            return _apply(lambda *truths: combine(truths), parts(*values))
        case ast.IfExp(test=test, body=body, orelse=orelse):
            condition, then, otherwise = parts(test, body, orelse)
            return lambda x: then(x) if condition(x) else otherwise(x)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _apply(_function(name, len(arguments), names), parts(*arguments))
    raise BadValueError(_refusal(node))


def _number(literal: float) -> _Node:
    value = float(str(literal))  # through text, a huge integer becomes inf instead of raising
    if math.isinf(value):
        raise BadValueError("a number in the formula is too large for floating point")
    return lambda x: value


def _name(name: str, names: dict[str, str]) -> _Node:
    if name in names:
        return operator.itemgetter(list(names).index(name))
    if name in CONSTANTS:
        return _number(CONSTANTS[name])
    if name in FUNCTIONS:
        raise BadValueError(f"{name} needs parentheses, as in {name}(x)")
    known = f"the variable{'s are' if len(names) > 1 else ' is'} {', '.join(names.values())}, and " * bool(
        names
    )
    raise BadValueError(f"unknown name {name!r}", f"{known}the constants are pi, e and tau")


def _function(name: str, count: int, names: dict[str, str]) -> Callable[..., float]:
    if name not in FUNCTIONS and (name in names or name in CONSTANTS):
        name = names.get(name, name)
        raise BadValueError(f"{name} is not a function", f"write products with *, as in {name}*(x + 1)")
    if name not in FUNCTIONS:
        close = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(sorted(FUNCTIONS))}"
        raise BadValueError(f"unknown function {name!r}", f"{hint}")
    function, counts = FUNCTIONS[name]
    if count not in counts:
        raise BadValueError(f"{name} cannot take {count} argument{'s' * (count != 1)}")
    return function


def _apply(function: Callable[..., float], arguments: list[_Node]) -> _Node:
    def apply(x: Sequence[float]) -> float:
        values = [argument(x) for argument in arguments]
        # max, sign and the comparisons would turn a NaN into a plausible number.
        return math.nan if any(map(math.isnan, values)) else float(function(*values))

    return apply


def _chain(comparisons: list[ast.cmpop]) -> Callable[..., float]:
    """`0 < x < 1` as a function of its three values."""
    tests = [_OPERATORS[type(comparison)] for comparison in comparisons]
    return lambda *values: all(map(operator.call, tests, values, values[1:]))


def _refusal(node: ast.expr) -> str:
    match node:
        case ast.Attribute(attr=name) | ast.Call(func=ast.Attribute(attr=name)):
            return f"a formula has no modules or attributes; write {name} on its own, or use FILE.py:FUNCTION"
        case ast.Call(keywords=[]):
            return "the formula lacks an operator before a '('; write products with *, as in 2*(x + 1)"
        case ast.Tuple():
            return "a formula is one expression, and its decimal mark is the point, as in 1.5*x"
        case ast.Constant(value=value):
            return f"{value!r} is not a real number"
    return (
        "a formula may use only + - * / % ^, comparisons, and, or, not, 'a if test else b' and functions "
        "such as sin(x)"
    )
