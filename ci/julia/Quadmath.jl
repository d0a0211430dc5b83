# Stands in for the package where Julia's registry is out of reach. We use no quadruple precision,
# so GALAHAD.jl needs only the names of its types.
module Quadmath
export Float128

primitive type Float128 <: AbstractFloat 128 end
const Cfloat128 = NTuple{2,VecElement{Float64}}
end
