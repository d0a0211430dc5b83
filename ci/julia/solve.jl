# Solves cases with GALAHAD.jl. Each line of standard input names a TOML file that cross_check.py
# wrote, and is answered by a line of JSON after the word "answer".
using GALAHAD, TOML

const T, INT = Float64, Int32

json(value::Union{Bool,Integer}) = string(value)
json(value::AbstractFloat) = isfinite(value) ? string(Float64(value)) : "NaN"
json(text::NTuple{N,Cchar}) where {N} =
    repr(String(strip(String(UInt8[c for c in Iterators.takewhile(>(0), text) if 32 <= c < 127]))))
json(values::Union{Tuple,Vector}) = "[" * join(map(json, values), ",") * "]"
json(value) =
    "{" * join(("\"$name\":" * json(getfield(value, name)) for name in propertynames(value)), ",") * "}"

"A copy of the struct, with the fields that the table names changed."
function with(old::S, table::Dict) where {S}
    S((haskey(table, string(name)) ? with(getfield(old, name), table[string(name)]) :
       getfield(old, name) for name in fieldnames(S))...)
end
with(::NTuple{N,Cchar}, text::String) where {N} = Tuple(Cchar.(codeunits(rpad(text, N - 1) * "\0")))
with(old::Number, value::Number) = oftype(old, value)

indices(matrix) = (haskey(matrix, key) ? INT.(matrix[key]) : C_NULL for key in ("row", "col", "ptr"))
entries(matrix) = matrix === nothing ? (0, C_NULL) : (length(matrix["val"]), T[matrix["val"]; 0])

function solve(case)
    H, M, A = (get(case, name, nothing) for name in ("H", "M", "A"))
    c = T.(case["g"])
    n, m = length(c), A === nothing ? 0 : A["m"]
    x, y = zeros(T, n), zeros(T, m)
    data, status, ignored = Ref{Ptr{Cvoid}}(), Ref{INT}(), Ref{INT}()
    control, inform = Ref{trs_control_type{T,INT}}(), Ref{trs_inform_type{T,INT}}()
    trs_initialize(T, INT, data, control, status)
    if haskey(case, "spec")
        write("case.spc", case["spec"])
        trs_read_specfile(T, INT, control, "case.spc")
    end
    control[] = with(control[], case["control"])
    trs_import(T, INT, control, data, status, n, H["type"], length(H["val"]), indices(H)...)
    M === nothing || trs_import_m(T, INT, data, status, n, M["type"], length(M["val"]), indices(M)...)
    A === nothing || trs_import_a(T, INT, data, status, m, A["type"], length(A["val"]), indices(A)...)
    trs_solve_problem(T, INT, data, status, n, case["radius"], case["f"], c, entries(H)..., x,
                      entries(M)..., m, entries(A)..., A === nothing ? C_NULL : y)
    trs_information(T, INT, data, inform, ignored)
    answer = json((status=status[], x=x, y=y, inform=inform[]))
    trs_terminate(T, INT, data, control, inform)
    answer
end

project = first(filter(endswith("Project.toml"), readdir(dirname(dirname(pathof(GALAHAD))), join=true)))
println("answer \"Julia $VERSION, GALAHAD.jl $(TOML.parsefile(project)["version"])\"")
flush(stdout)
for path in eachline(stdin)
    println("\nanswer ", solve(TOML.parsefile(path)))
    flush(stdout)
end
