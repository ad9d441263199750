"""BLAS, LAPACK and system routines for kernels.

Fortran routines take plain values in their usual order, and return their last integer argument (`info`).
The first array decides between single and double precision.
Matrices are column-major to them, so a row-major upper triangle is their LOWER.
"""

from .marks import External

NO, TRANS, LOWER, RIGHT, VECTORS = ord("N"), ord("T"), ord("L"), ord("R"), ord("V")
UPPER, LEFT, ADJOINT = ord("U"), ord("L"), ord("C")

gemm = External("gemm")
gemv = External("gemv")
symv = External("symv")
syrk = External("syrk")
trsm = External("trsm")
trsv = External("trsv")
potrf = External("potrf")
potri = External("potri")
stev = External("stev")
symm = External("symm")
syr2k = External("syr2k")
syevd = External("syevd")

# These take arrays of real and imaginary parts in turn, and a complex scalar as such an array.
complex_gemm = External("gemm", letters="cz")
hemm = External("hemm", letters="cz")
herk = External("herk", letters="cz")
her2k = External("her2k", letters="cz")
heevd = External("heevd", letters="cz")

fetch_add = External("fetch_add", fortran=False)  # (counter, amount): atomic; returns the old value
load_acquire = External("load_acquire", fortran=False)  # (flag): reads what another thread published
sched_yield = External("sched_yield", fortran=False)  # ()
as_single = External("as_single", fortran=False)  # (array): the same memory as float32
words_at = External("words_at", fortran=False)  # (address): an array of integers
call_entry = External("call_entry", fortran=False)  # (address, row): row[0] gets a kernel's result for row[1:]
strtod = External("strtod", fortran=False)  # (text): the double nearest to a C string

LANES = 8  # doubles in a vector; LLVM splits it where the processor's are shorter
lanes_of = External("lanes_of", fortran=False)  # (array): LANES, or twice as many for float32
splat = External("splat", fortran=False)  # (value): a vector of doubles with it in every lane
splat_for = External("splat_for", fortran=False)  # (array, value): the same in the array's precision
load_lanes = External("load_lanes", fortran=False)  # (array)
store_lanes = External("store_lanes", fortran=False)  # (array, vector)
prefetch = External("prefetch", fortran=False)  # (array): starts to load its first cache line
multiply_add = External("multiply_add", fortran=False)  # (a, b, c): a b + c, lane by lane
