VERSION: str
GALAHAD: str
C: str
FORTRAN: str
CYTHON: str
