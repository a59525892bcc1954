"""The names that exported code must leave alone."""

import builtins
import keyword
import re

# Those of C up to C23, of C++, which often includes such a file, and GCC's.
_C_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await
    co_return co_yield compl concept const const_cast consteval constexpr constinit continue decltype default
    delete do double dynamic_cast else enum explicit export extern false float for friend goto if inline int
    long mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public
    register reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast
    struct switch template this thread_local throw true try typedef typeid typename typeof typeof_unqual union
    unsigned using virtual void volatile while xor xor_eq"""
_C_MACROS = """BUFSIZ EDOM EILSEQ EOF ERANGE I INFINITY MAXFLOAT NAN NULL complex errno i386 imaginary linux
    math_errhandling noreturn stderr stdin stdout unix"""
_C_CALLED = "log exp asinh logf expf asinhf"
_C_MACRO_FAMILIES = re.compile(
    r"(M_|FP_|HUGE_VAL|MATH_|FLT_|DBL_|LDBL_)\w*[A-Za-z0-9]|HUGE_VAL|\w+_t"
    r"|(U?INT\w*|PTRDIFF|SIG_ATOMIC|SIZE|WCHAR|WINT)_(MIN|MAX|WIDTH|C)"
)

# Each of these also comes with f, l and the like at its end, and many with c, for complex, at its start.
_C_MATHEMATICS = """abs acos acosh arg asin asinh atan atan2 atanh cbrt ceil cimag conj copysign cos cosh
    cproj creal drem erf erfc exp exp10 exp2 expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot
    ilogb isinf isnan j0 j1 jn ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan
    nearbyint nextafter nexttoward pow pow10 remainder remquo rint round roundeven scalb scalbln scalbn
    signbit significand sin sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn"""
_C_LIBRARY = [
    rf"c?({'|'.join(_C_MATHEMATICS.split())})(f|l|[fd]\d+x?)?(_r)?",
    r"fpclassify|signgam|is(finite|normal|greater(equal)?|less(equal|greater)?|unordered)",
    r"fe((clear|hold|raise|test)except|[gs]et(env|round|exceptflag)|updateenv)",
    r"isw?(alnum|alpha|ascii|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit)",
    r"tow?(ascii|lower|upper)|v?(f|s|sn)?w?(printf|scanf)(_unlocked)?",
    r"(f?(get|put)w?[cs]|(get|put)w?char|ungetw?c|fread|fwrite)(_unlocked)?",
    r"f(close|eof|error|flush|[gs]etpos|open|reopen|seek|tell)|clearerr|perror|remove|rename|rewind",
    r"setv?buf|tmp(file|nam)|(c|m|re|aligned_)alloc|alloca|free|posix_memalign",
    r"w?mem(chr|cmp|cpy|move|pcpy|set)|b(cmp|copy|zero|search)|r?index|ffs(l|ll|imax)?",
    r"(str|wcs)(n?(cat|cmp|cpy|casecmp|dup|len)|r?chr|coll|c?spn|error|fmon|ftime|pbrk|str|tok|xfrm)",
    r"(str|wcs)to(d|f|ld|u?ll?|[iu]max)|stpn?cpy|ato(f|i|ll?)|(l|ll|imax)?(abs|div)|s?rand|qsort",
    r"main|abort|assert|(at)?exit|(at_)?quick_exit|getenv|system|signal|raise|(set|long)jmp|setlocale",
    r"(asc|c|diff|gm|local|mk)?time|clock|fork|exec(l[ep]?|v[ep]?)|(dc?)?gettext|va_(arg|copy|end|start)",
]


def is_c_word(name: str) -> bool:
    """Whether a name cannot be that of a parameter."""
    words = [*_C_KEYWORDS.split(), *_C_MACROS.split(), *_C_CALLED.split()]
    return name in words or bool(_C_MACRO_FAMILIES.fullmatch(name))


def is_c_global(name: str) -> bool:
    """Whether a function of this name would not compile, or would replace one of the library's."""
    return is_c_word(name) or any(re.fullmatch(pattern, name) for pattern in _C_LIBRARY)


def is_python_word(name: str) -> bool:
    return keyword.iskeyword(name) or name in ("np", "float", "hasattr")


def is_python_global(name: str) -> bool:
    return is_python_word(name) or hasattr(builtins, name)
