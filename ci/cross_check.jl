# Solves the problems that cross_check.py writes to standard input, with GALAHAD.jl.
# Five lines in make a problem, and one line out is its status and x.
using GALAHAD

const T, INT = Float64, Int32
numbers() = T[parse(T, word) for word in split(readline())]
pointer_or_null(values) = isempty(values) ? C_NULL : values

while !eof(stdin)
    radius = only(numbers())
    c, H, M, A = numbers(), numbers(), numbers(), numbers()
    n = INT(length(c))
    m = INT(length(A) ÷ n)
    x = zeros(T, n)
    data, status = Ref{Ptr{Cvoid}}(), Ref{INT}()
    control, inform = Ref{trs_control_type{T,INT}}(), Ref{trs_inform_type{T,INT}}()
    trs_initialize(T, INT, data, control, status)
    trs_import(T, INT, control, data, status, n, "dense", length(H), C_NULL, C_NULL, C_NULL)
    isempty(M) || trs_import_m(T, INT, data, status, n, "dense", length(M), C_NULL, C_NULL, C_NULL)
    isempty(A) || trs_import_a(T, INT, data, status, m, "dense", length(A), C_NULL, C_NULL, C_NULL)
    trs_solve_problem(T, INT, data, status, n, radius, zero(T), c, length(H), H, x,
                      length(M), pointer_or_null(M), m, length(A), pointer_or_null(A), C_NULL)
    println("answer ", status[], " ", join(x, " "))
    trs_information(T, INT, data, inform, status)
    trs_terminate(T, INT, data, control, inform)
end
