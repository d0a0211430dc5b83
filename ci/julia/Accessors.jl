# Stands in for the package where Julia's registry is out of reach. GALAHAD.jl uses only this form:
# `@set ref[].field = value` gives a new Ref to a struct with that field changed.
module Accessors
export @set

function with(old::T, name::Symbol, value) where {T}
    Ref(T((field == name ? value : getfield(old, field) for field in fieldnames(T))...))
end

macro set(assignment)
    place, value = assignment.args
    :(with($(esc(place.args[1])), $(place.args[2]), $(esc(value))))
end
end
